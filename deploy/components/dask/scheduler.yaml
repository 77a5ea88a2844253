apiVersion: apps/v1
kind: Deployment
metadata:
  name: headrace-scheduler
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: headrace-scheduler
  template:
    metadata:
      labels:
        app.kubernetes.io/name: headrace-scheduler
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: scheduler
          image: headrace
          command: [dask, scheduler, --port, "8786", --no-dashboard]
          readinessProbe:
            tcpSocket:
              port: 8786
          resources:
            requests:
              cpu: "1"
              memory: 2Gi
            limits:
              cpu: "1"
              memory: 2Gi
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
---
apiVersion: v1
kind: Service
metadata:
  name: headrace-scheduler
spec:
  selector:
    app.kubernetes.io/name: headrace-scheduler
  ports:
    - name: dask
      port: 8786
