# The lag reaches the autoscaler through an adapter for the custom metrics API, such as prometheus-adapter.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: vqstream-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: vqstream-worker}
  minReplicas: 2
  maxReplicas: 6  # kafka.partitions: any more would stand idle
  metrics:
    - type: Pods
      pods:
        metric: {name: vqstream_lag_records}
        target: {type: AverageValue, averageValue: "1000"}
    # Lag is nil whenever the workers keep up, however hard that is. This keeps the ones that are needed.
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
  behavior:  # each change moves partitions, and the new owner reads the held features again
    scaleUp:
      stabilizationWindowSeconds: 60
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - {type: Pods, value: 1, periodSeconds: 300}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: vqstream-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: vqstream-worker}
