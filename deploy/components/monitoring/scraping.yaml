apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: headrace
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: headrace
  podMetricsEndpoints:
    - port: probes
      interval: 15s
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: headrace-monitoring
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: headrace
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: probes
