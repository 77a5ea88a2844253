# Calls come from pods in this namespace with the label headrace-client=true, and from namespaces with it.
# The service itself calls nothing.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: headrace
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: headrace
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              headrace-client: "true"
        - namespaceSelector:
            matchLabels:
              headrace-client: "true"
      ports:
        - port: http
        - port: grpc
