apiVersion: v1
kind: Service
metadata:
  name: fourtap
spec:
  selector: { app: fourtap }
  ports:
    - { name: http, port: 8000, targetPort: http }
