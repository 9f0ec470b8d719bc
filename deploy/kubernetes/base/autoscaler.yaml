apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: fourtap
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: fourtap }
  minReplicas: 2
  maxReplicas: 10
  # Codecs are most of a request and run on the CPU, so this suits GPU pods too.
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
