apiVersion: apps/v1
kind: Deployment
metadata:
  name: headrace
  labels:
    app.kubernetes.io/name: headrace
spec:
  strategy:
    rollingUpdate:
      maxUnavailable: 0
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
      terminationGracePeriodSeconds: 150
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: headrace
      containers:
        - name: headrace
          image: headrace
          env:
            - name: HEADRACE_TOKEN_FILE
              value: /etc/headrace/tokens/tokens
            - name: HEADRACE_PROBE_PORT
              value: "9090"
          ports:
            - name: http
              containerPort: 8080
            - name: grpc
              containerPort: 50051
            - name: probes
              containerPort: 9090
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
              port: probes
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet:
              path: /readyz
              port: probes
            timeoutSeconds: 3
          livenessProbe:
            httpGet:
              path: /healthz
              port: probes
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
            - name: tokens
              mountPath: /etc/headrace/tokens
              readOnly: true
      volumes:
        - name: tmp
          emptyDir: {}
        - name: tokens
          secret:
            secretName: headrace-tokens
