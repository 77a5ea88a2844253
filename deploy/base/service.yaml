apiVersion: v1
kind: Service
metadata:
  name: headrace
  labels:
    app.kubernetes.io/name: headrace
spec:
  selector:
    app.kubernetes.io/name: headrace
  ports:
    - name: http
      port: 8080
      targetPort: http
      appProtocol: http
    - name: grpc
      port: 50051
      targetPort: grpc
      appProtocol: kubernetes.io/h2c
---
# A Service balances connections, and a gRPC client makes only one. This name gives the address of every ready pod, so
# that the client can take turns among them.
apiVersion: v1
kind: Service
metadata:
  name: headrace-grpc
  labels:
    app.kubernetes.io/name: headrace
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: headrace
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
      appProtocol: kubernetes.io/h2c
