apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: headrace
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: headrace
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: 60
  behavior:
    scaleDown:
      # Calls come in bursts before the auction closes.
      stabilizationWindowSeconds: 900
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: headrace
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: headrace
