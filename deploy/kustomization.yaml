apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
# For both overlays at once, list components/monitoring and components/dask before the image.
components:
  - components/image
