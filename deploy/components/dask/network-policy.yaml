# Whoever reaches Dask can run code on it, so only Headrace's own pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: headrace-dask
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/name, operator: In, values: [headrace-scheduler, headrace-worker]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [headrace, headrace-scheduler, headrace-worker]}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: headrace-to-dask
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/name, operator: In, values: [headrace, headrace-scheduler, headrace-worker]}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [headrace-scheduler, headrace-worker]}
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
