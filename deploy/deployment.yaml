apiVersion: apps/v1
kind: Deployment
metadata:
  name: headrace
  labels:
    app.kubernetes.io/name: headrace
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: headrace
  template:
    metadata:
      labels:
        app.kubernetes.io/name: headrace
    spec:
      automountServiceAccountToken: false
      # Service links would add HEADRACE_* variables that could pass for settings.
      enableServiceLinks: false
      # The pause before stopping, HEADRACE_SHUTDOWN_SECONDS and a margin.
      terminationGracePeriodSeconds: 145
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: headrace
          image: headrace
          env:
            - name: HEADRACE_CORES
              valueFrom:
                resourceFieldRef:
                  resource: limits.cpu
          ports:
            - name: http
              containerPort: 8080
            - name: grpc
              containerPort: 50051
          resources:
            requests:
              cpu: "2"
              memory: 4Gi
            limits:
              cpu: "2"
              memory: 4Gi
          startupProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            timeoutSeconds: 3
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            timeoutSeconds: 5
          lifecycle:
            # New calls keep coming until the Service has dropped this pod.
            preStop:
              exec:
                command: [sleep, "5"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            # For the socket through which workers are started.
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir: {}
