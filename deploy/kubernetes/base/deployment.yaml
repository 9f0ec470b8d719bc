apiVersion: apps/v1
kind: Deployment
metadata:
  name: fourtap
spec:
  selector:
    matchLabels: { app: fourtap }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: { app: fourtap }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      # Or the Service named fourtap would set FOURTAP_PORT to a tcp:// address.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # An upload, the work and the response may each take FOURTAP_TIMEOUT_SECONDS.
      terminationGracePeriodSeconds: 100
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: fourtap }
      containers:
        - name: fourtap
          image: fourtap:cpu
          ports:
            - { name: http, containerPort: 8000 }
          env:
            - name: FOURTAP_TOKEN
              valueFrom:
                secretKeyRef: { name: fourtap, key: token, optional: true }
          # The limits set the defaults: two worker threads and a 2 GiB memory budget.
          resources:
            requests: { cpu: "2", memory: 4Gi }
            limits: { cpu: "2", memory: 4Gi }
          startupProbe:
            httpGet: { path: /ready, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /ready, port: http }
            periodSeconds: 3
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /health, port: http }
            timeoutSeconds: 5
          lifecycle:
            # Requests keep arriving until every proxy has heard that the pod is leaving.
            preStop:
              exec: { command: [sleep, "5"] }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: tmp
          emptyDir: { sizeLimit: 128Mi }
