apiVersion: apps/v1
kind: Deployment
metadata:
  name: headrace-worker
spec:
  replicas: 4
  selector:
    matchLabels:
      app.kubernetes.io/name: headrace-worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: headrace-worker
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: headrace
          command: [dask, worker, "tcp://headrace-scheduler:8786", --no-dashboard, --no-nanny]
          # Warm solvers cannot be spilled to disk, so Dask is given no memory limit to manage.
          args: [--nthreads, "2", --memory-limit, "0"]
          env:
            - name: OPENBLAS_NUM_THREADS
              value: "1"
          resources:
            requests:
              cpu: "2"
              memory: 4Gi
            limits:
              cpu: "2"
              memory: 4Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir: {}
