# gateway:   a Deployment of atgate before an existing Service
# sidecar:   a Deployment of `application` with atgate beside it
# injection: an admission policy adds atgate to labelled pods (Kubernetes 1.34 or later)
# embedded:  a parent chart puts atgate in its own pods with the named templates
mode: gateway

# atgate's settings, exactly as in its settings file, without `listen` and `admin`.
# `issuers`, `upstream` and `audience`, here or for each issuer, are required. Quote a name that looks
# like a number or a boolean, such as "007" or "NO". Quote every condition: Helm reads a leading ! as a
# YAML tag and drops it, which turns `! claims.banned` into its opposite.
config: {}

# Secrets whose keys appear as files beside the settings file, so `secret_file: hmac.key`
# finds the key hmac.key. Each entry is a Secret projection: `name`, and optionally `items`.
secrets: []

# Files that are not secret, such as a key set or a revocation list: name to content.
files: {}

# A volume source for /var/lib/atgate, where each `evidence_file` must be. Every pod writes
# to a folder of its own name. For example: { persistentVolumeClaim: { claimName: evidence } }
evidenceVolume: {}

# In injection and embedded mode the chart scales nothing: state here how many pods you run.
replicaCount: 2

image:
  # No image is published. Build deploy/Dockerfile and name your copy.
  repository: atgate
  # Empty means the chart's appVersion. A digest wins over the tag.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Away from 8080 and 9090, because a sidecar shares its ports with the application.
ports:
  proxy: 8480
  admin: 8490
# "[::]" in an IPv6 cluster.
bindAddress: 0.0.0.0

# docs/kubernetes.md gives the reasons for these. atgate starts one thread for each CPU of the limit,
# rounded up.
resources:
  requests:
    cpu: 100m
    memory: 64Mi
  limits:
    cpu: "1"
    memory: 512Mi

securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities:
    drop: [ALL]
  seccompProfile:
    type: RuntimeDefault

# More for atgate's container, such as HTTPS_PROXY or the folder of a Unix socket.
extraEnv: []
extraVolumeMounts: []
extraVolumes: []

# Sidecar mode: the application's container, as in a pod. Put its volumes in extraVolumes.
# Its securityContext is laid over one that passes the restricted profile. If the image runs as
# root, set securityContext.runAsUser.
application: {}

sidecar:
  # false runs atgate as an ordinary container, for Kubernetes before 1.29.
  native: true

service:
  type: ClusterIP
  port: 80
  # kubernetes.io/h2c for gRPC behind a Gateway API implementation.
  appProtocol: ""
  annotations: {}

networkPolicy:
  # Closes every port of atgate's pods but the two below, and so the application's port.
  enabled: true
  # Peers that may reach the proxy port. Empty means all.
  proxyFrom: []
  # Peers that may reach the admin port. Empty means none; the kubelet always can.
  adminFrom:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring
  # Gateway mode: the labels of the upstream's pods, which then take traffic from atgate alone.
  upstreamPodLabels: {}

# Both need the Prometheus Operator. `labels` are those that your Prometheus selects by.
podMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"

# OpenTelemetry spans, sent when `endpoint` names a collector, such as http://collector:4318.
# Other OTEL_ variables, such as a header with an API key, go in extraEnv.
tracing:
  endpoint: ""
  # Empty means the release's full name.
  serviceName: ""
  # The share of requests traced, of those whose caller has not decided.
  sampleRatio: 1

# Jobs that Helm runs with atgate's image. Each fails the install or upgrade, with the cause in its log.
hooks:
  # Before an upgrade, `atgate check` reads the new settings, files and Secrets. Not in embedded mode.
  check: true
  # Injection mode: waits until new pods get the sidecar and running pods have the new settings.
  # While it runs, it may list, create and annotate the pods of the namespace.
  awaitInjection: true

# `helm test` calls this path with no token and expects this status. In report mode, 401 stands for
# any status below 500.
test:
  image: curlimages/curl:8.11.1
  path: /
  status: 401

nameOverride: ""
fullnameOverride: ""

# How long a stopping pod keeps serving, while load balancers forget it and atgate's clients leave.
# Idle connections close after 2 s, so keep it above that. Before Kubernetes 1.30, a sidecar's
# application needs a preStop hook of its own that takes this long.
shutdownDelaySeconds: 5

# The rest shapes the Deployment, in gateway and sidecar mode.

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  # The average CPU use of a pod, in sidecar mode the application's included.
  targetCPU: 500m

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# Must cover shutdownDelaySeconds and `config.timeouts.drain`, which is 25s by default.
terminationGracePeriodSeconds: 35

podSecurityContext:
  runAsNonRoot: true
  fsGroup: 65532
  seccompProfile:
    type: RuntimeDefault

serviceAccountName: ""
automountServiceAccountToken: false
podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# Empty spreads the pods over nodes where it can.
topologySpreadConstraints: []
