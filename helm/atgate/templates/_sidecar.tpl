{{/*
atgate's container and volumes. Every mode uses these, and so can a parent chart, which passes
.Subcharts.atgate to atgate.podLabels, atgate.podAnnotations, atgate.container, atgate.volumes and
atgate.applicationLifecycle.
*/}}

{{/* JSON, because Helm's YAML drops the quotes that tell one value with a comma from a list. */}}
{{- define "atgate.settings" -}}
{{- $settings := deepCopy .Values.config }}
{{- $_ := set $settings "listen" (printf "%s:%d" .Values.bindAddress (int .Values.ports.proxy)) }}
{{- $_ := set $settings "admin" (printf "%s:%d" .Values.bindAddress (int .Values.ports.admin)) }}
{{- $text := toPrettyJson $settings }}
{{- /* Hundreds of routes take a line each, to fit in an annotation. No JSON string holds a line end. */}}
{{- if gt (len $text) 65536 }}{{ $text = regexReplaceAll "\n( {6,}| {4}(\\}))" $text "${2}" }}{{ end }}
{{- $text }}
{{- end }}

{{/* The settings file of injected pods. It changes with `files`, so that its digest stands for both. */}}
{{- define "atgate.injectedSettings" -}}
{{ include "atgate.settings" . }}
# files: {{ toJson .Values.files | sha256sum }}
{{- end }}

{{/*
Each pod carries its own settings. In a shared ConfigMap, a mistake would reach the old pods too,
and a rollback would not undo it. Changed files reload in place.
*/}}
{{- define "atgate.podAnnotations" -}}
{{ dict "atgate/settings" (include "atgate.settings" .) | toYaml }}
{{- end }}

{{- define "atgate.image" -}}
{{- with .Values.image }}
{{- if .digest }}{{ .repository }}@{{ .digest }}{{ else }}{{ .repository }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end }}
{{- end }}

{{/* A list of one container: for `initContainers` when sidecar.native, else for `containers`. */}}
{{- define "atgate.container" -}}
- name: atgate
  image: {{ include "atgate.image" . | quote }}
  imagePullPolicy: {{ .Values.image.pullPolicy }}
  {{- /* Flags, so that a container that restarts keeps its pod's ports whatever the settings say by then. */}}
  args:
    - run
    - --listen={{ .Values.bindAddress }}:{{ .Values.ports.proxy }}
    - --admin={{ .Values.bindAddress }}:{{ .Values.ports.admin }}
    - --config
    - /etc/atgate/atgate.yaml
  {{- /* A native sidecar gets SIGTERM only once the application is gone, but its hook runs at the start. */}}
  {{- if include "atgate.isNativeSidecar" . }}
  restartPolicy: Always
  lifecycle:
    preStop:
      exec: { command: [atgate, drain] }
  {{- else }}
  lifecycle:
    preStop:
      exec: { command: [atgate, drain, --wait={{ .Values.shutdownDelaySeconds }}] }
  {{- end }}
  env:
    - name: POD_NAME
      valueFrom:
        fieldRef:
          fieldPath: metadata.name
    {{- with .Values.tracing | default dict }}
    {{- if .endpoint }}
    - name: OTEL_EXPORTER_OTLP_ENDPOINT
      value: {{ quote .endpoint }}
    - name: OTEL_SERVICE_NAME
      value: {{ .serviceName | default (include "atgate.fullname" $) | quote }}
    - name: OTEL_TRACES_SAMPLER
      value: parentbased_traceidratio
    - name: OTEL_TRACES_SAMPLER_ARG
      value: {{ dig "sampleRatio" 1 . | quote }}
    {{- end }}
    {{- end }}
    {{- with .Values.extraEnv }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  ports:
    - name: atgate
      containerPort: {{ .Values.ports.proxy }}
    - name: atgate-admin
      containerPort: {{ .Values.ports.admin }}
  {{- /* /readyz waits for keys and never for the application, which starts only after this passes. */}}
  startupProbe:
    httpGet: { path: /readyz, port: {{ .Values.ports.admin }} }
    periodSeconds: 1
    failureThreshold: 300
  readinessProbe:
    httpGet: { path: /readyz, port: {{ .Values.ports.admin }} }
    periodSeconds: 5
    timeoutSeconds: 3
  livenessProbe:
    httpGet: { path: /healthz, port: {{ .Values.ports.admin }} }
    periodSeconds: 10
    timeoutSeconds: 5
  resources:
    {{- toYaml .Values.resources | nindent 4 }}
  securityContext:
    {{- toYaml .Values.securityContext | nindent 4 }}
  {{- /* With this, `kubectl describe pod` shows why the settings were refused. */}}
  terminationMessagePolicy: FallbackToLogsOnError
  volumeMounts:
    - name: atgate-settings
      mountPath: /etc/atgate
      readOnly: true
    {{- if .Values.evidenceVolume }}
    - name: atgate-evidence
      mountPath: /var/lib/atgate
      subPathExpr: $(POD_NAME)
    {{- end }}
    {{- if include "atgate.readsServiceAccount" . }}
    - name: atgate-service-account
      mountPath: {{ include "atgate.serviceAccountPath" . }}
      readOnly: true
    {{- end }}
    {{- with .Values.extraVolumeMounts }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}

{{/* For the application's `lifecycle`: it serves on while the Service forgets the pod and atgate's clients leave. */}}
{{- define "atgate.applicationLifecycle" -}}
{{- if and .Values.shutdownDelaySeconds (semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version) -}}
preStop:
  sleep:
    seconds: {{ .Values.shutdownDelaySeconds }}
{{- else -}}
{}
{{- end }}
{{- end }}

{{- define "atgate.serviceAccountPath" -}}
/var/run/secrets/kubernetes.io/serviceaccount
{{- end }}

{{/* "true" if the settings name the pod's token or the cluster's CA, and the values do not mount them. */}}
{{- define "atgate.readsServiceAccount" -}}
{{- $path := include "atgate.serviceAccountPath" . }}
{{- $isMounted := false }}
{{- range .Values.extraVolumeMounts }}
  {{- if contains "/run/secrets/kubernetes.io" .mountPath }}{{ $isMounted = true }}{{ end }}
{{- end }}
{{- if and (contains $path (toJson .Values.config)) (not $isMounted) }}true{{ end }}
{{- end }}

{{/* One projected volume, so that relative names work and settings and secrets change together. */}}
{{- define "atgate.volumes" -}}
- name: atgate-settings
  projected:
    defaultMode: 292 {{- /* 0444: an injected pod may have no fsGroup, and only atgate mounts this. */}}
    sources:
      - configMap:
          name: {{ include "atgate.fullname" . }}
      {{- if ne .Values.mode "injection" }}
      - downwardAPI:
          items:
            - path: atgate.yaml
              fieldRef:
                fieldPath: metadata.annotations['atgate/settings']
      {{- end }}
      {{- range .Values.secrets }}
      - secret:
          {{- toYaml . | nindent 10 }}
      {{- end }}
{{- with .Values.evidenceVolume }}
- name: atgate-evidence
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- if include "atgate.readsServiceAccount" . }}
{{- /* A volume of its own, because automountServiceAccountToken would give the application the token too. */}}
- name: atgate-service-account
  projected:
    sources:
      - serviceAccountToken: { path: token }
      - configMap: { name: kube-root-ca.crt }
{{- end }}
{{- with .Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end }}
