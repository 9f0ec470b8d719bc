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
      # On k3s, and wherever NVIDIA's is not the default runtime, add: runtimeClassName: nvidia
      tolerations:
        - { key: nvidia.com/gpu, operator: Exists, effect: NoSchedule }
      containers:
        - name: fourtap
          image: fourtap:gpu
          env:
            # A pod that holds a GPU and cannot use it should fail, not run on the CPU.
            - { name: FOURTAP_BACKEND, value: cuda }
            # GKE mounts the driver here, and tells the loader nothing.
            - { name: LD_LIBRARY_PATH, value: /usr/local/nvidia/lib64 }
          resources:
            limits: { nvidia.com/gpu: "1" }
