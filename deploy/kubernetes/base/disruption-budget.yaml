apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fourtap
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: fourtap }
