apiVersion: apps/v1
kind: Deployment
metadata:
  name: fourtap
spec:
  selector:
    matchLabels: { app: fourtap }
  # A surge would wait for a spare GPU.
  strategy:
    rollingUpdate: { maxUnavailable: 1, maxSurge: 0 }
  template:
    spec:
      tolerations:
        - { key: nvidia.com/gpu, operator: Exists, effect: NoSchedule }
      containers:
        - name: fourtap
          image: fourtap:gpu
          env:
            # A pod that holds a GPU and cannot use it should fail, not run on the CPU.
            - { name: FOURTAP_BACKEND, value: cuda }
          resources:
            limits: { nvidia.com/gpu: "1" }
