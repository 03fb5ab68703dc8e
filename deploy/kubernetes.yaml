# Two replicas on Redis. It needs an image of your project, made with site.Dockerfile,
# and a Secret `rex` with REX_DB and any REX_SECRET_* variables.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rex
spec:
  replicas: 2
  selector:
    matchLabels: { app: rex }
  template:
    metadata:
      labels: { app: rex }
    spec:
      # The sleep below, shutdown_grace_ms, and time to close the database.
      terminationGracePeriodSeconds: 45
      # A Service named rex would otherwise set REX_PORT=tcp://..., which is no port.
      enableServiceLinks: false
      containers:
        - name: rex
          image: my-site:1
          args: ["--dir", "/site", "--workers", "4", "--admin", "0.0.0.0:9090"]
          resources:
            # Memory: 96 MiB for the supervisor, 256 for its buffers, 64 for kv, and 256 for each
            # worker. With less, those defaults shrink. Disk: the temporary file may take 2 GiB.
            requests: { cpu: "1", memory: 1536Mi, ephemeral-storage: 3Gi }
            limits: { memory: 1536Mi, ephemeral-storage: 3Gi }
          envFrom:
            - secretRef: { name: rex }
          ports:
            - { name: http, containerPort: 3000 }
            - { name: admin, containerPort: 9090 }
          readinessProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 2
          livenessProbe:
            tcpSocket: { port: admin }
          lifecycle:
            # Traffic still arrives for a moment after the pod is told to stop.
            preStop:
              exec: { command: ["sleep", "5"] }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: rex
spec:
  selector: { app: rex }
  ports:
    - { name: http, port: 80, targetPort: http }
