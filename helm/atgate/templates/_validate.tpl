{{/* Refuses values that would install and then fail, or leave a way round atgate. */}}

{{- define "atgate.validate" -}}
{{- include "atgate.validate.settings" . }}
{{- include "atgate.validate.storage" . }}
{{- include "atgate.validate.mode" . }}
{{- include "atgate.validate.text" (dict "path" "config" "value" .Values.config) }}
{{- include "atgate.validate.shutdown" . }}
{{- if and .Values.config.upstream (not (contains "${" .Values.config.upstream)) }}
{{- include "atgate.validate.upstream" . }}
{{- end }}
{{- end }}

{{- define "atgate.guardsAssertions" -}}
{{ range .Values.config.routes }}{{ if .assertions }}true{{ end }}{{ end }}
{{- end }}

{{- define "atgate.validate.settings" -}}
{{- $config := .Values.config }}
{{- $missing := list }}
{{- /* A gate that only guards a token endpoint takes no access tokens. */}}
{{- if or $config.issuers (not (include "atgate.guardsAssertions" .)) }}
  {{- $needsAudience := empty $config.issuers }}
  {{- range $config.issuers }}{{ if not .audience }}{{ $needsAudience = true }}{{ end }}{{ end }}
  {{- if and $needsAudience (not $config.audience) }}{{ $missing = append $missing "config.audience (the name of your API in a token's aud claim)" }}{{ end }}
  {{- if not $config.issuers }}{{ $missing = append $missing "config.issuers (a list such as [{issuer: https://as.example.com}])" }}{{ end }}
{{- end }}
{{- if not (or $config.upstream $config.forward_auth) }}
  {{- $missing = append $missing "config.upstream (the URL of your API)" }}
{{- end }}
{{- if $missing }}
  {{- fail (printf "atgate needs these values:\n  %s" (join "\n  " $missing)) }}
{{- end }}
{{- if or (hasKey $config "listen") (hasKey $config "admin") }}
  {{- fail "The chart sets config.listen and config.admin, to match its probes and Service. Use ports.proxy, ports.admin and bindAddress." }}
{{- end }}
{{- if eq (int .Values.ports.proxy) (int .Values.ports.admin) }}
  {{- fail "ports.proxy and ports.admin must differ." }}
{{- end }}
{{- if not (regexMatch "^[a-z]([-a-z0-9]*[a-z0-9])?$" (include "atgate.fullname" .)) }}
  {{- fail (printf "%s is no valid name for a Service. Set fullnameOverride to letters, digits and dashes, starting with a letter." (include "atgate.fullname" .)) }}
{{- end }}
{{- /* Kubernetes allows a pod 256 KiB of annotations, of which a few are left for others. */}}
{{- $size := len (include "atgate.settings" .) }}
{{- if and (ne .Values.mode "injection") (gt $size 256000) }}
  {{- fail (printf "config takes %d bytes, and a pod's annotation holds 256000. Join routes with * or **, or use mode injection, which holds four times as much." $size) }}
{{- end }}
{{- if hasKey .Values.files "atgate.yaml" }}
  {{- fail "files cannot hold atgate.yaml, which the chart writes from config." }}
{{- end }}
{{- end }}

{{- define "atgate.validate.storage" -}}
{{- $shared := regexMatch `^(rediss?://|\$\{)` (.Values.config.store | default "") }}
{{- if and (include "atgate.guardsAssertions" .) (include "atgate.hasReplicas" .) (not $shared) }}
  {{- fail "An assertions route with more than one replica needs a shared store, or each replica would accept the same assertion once. Set config.store to a redis:// or rediss:// URL, or run one pod: replicaCount 1 and no autoscaling." }}
{{- end }}
{{- range prepend (.Values.config.routes | default list) .Values.config }}
  {{- if and (kindIs "map" .rate_limit) (not $shared) }}
    {{- if eq (.rate_limit.shared | toString | lower) "true" }}
      {{- fail "A rate_limit with shared: true needs config.store to be a redis:// or rediss:// URL." }}
    {{- end }}
  {{- end }}
{{- end }}
{{- range .Values.config.issuers }}
  {{- with (.introspection | default dict).evidence_file }}
    {{- if not (and $.Values.evidenceVolume (eq (dir .) "/var/lib/atgate")) }}
      {{- fail (printf "evidence_file %s needs a place to write: set evidenceVolume, and name a file in /var/lib/atgate." .) }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "atgate.validate.mode" -}}
{{- $mode := .Values.mode }}
{{- $version := .Capabilities.KubeVersion.Version }}
{{- if and (eq $mode "sidecar") (not .Values.application.image) }}
  {{- fail "mode sidecar needs your container under application, with at least application.image." }}
{{- end }}
{{- if and (ne $mode "sidecar") .Values.application }}
  {{- fail (printf "application runs only in mode sidecar, and the mode is %s." $mode) }}
{{- end }}
{{- if and (ne $mode "gateway") .Values.networkPolicy.upstreamPodLabels }}
  {{- fail (printf "networkPolicy.upstreamPodLabels applies only in mode gateway, and the mode is %s." $mode) }}
{{- end }}
{{- if and (eq $mode "injection") (semverCompare "<1.34.0-0" $version) }}
  {{- fail (printf "mode injection needs Kubernetes 1.34 or later, and this is %s. Use mode sidecar or embedded." $version) }}
{{- end }}
{{- if and (include "atgate.isNativeSidecar" .) (semverCompare "<1.29.0-0" $version) }}
  {{- fail (printf "A native sidecar needs Kubernetes 1.29 or later, and this is %s. Set sidecar.native to false." $version) }}
{{- end }}
{{- if .Values.autoscaling.enabled }}
  {{- if not (include "atgate.ownsDeployment" .) }}
    {{- fail (printf "autoscaling needs the chart's own Deployment, and mode %s has none." $mode) }}
  {{- end }}
  {{- if gt (int .Values.autoscaling.minReplicas) (int .Values.autoscaling.maxReplicas) }}
    {{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas." }}
  {{- end }}
{{- end }}
{{- if and .Values.prometheusRule.enabled (not .Values.podMonitor.enabled) }}
  {{- fail "prometheusRule watches the targets of podMonitor: set podMonitor.enabled too." }}
{{- end }}
{{- end }}

{{- define "atgate.validate.upstream" -}}
{{- $upstream := .Values.config.upstream }}
{{- $isLoopback := regexMatch `^[a-z0-9]+://(127(\.[0-9]+){3}|localhost|\[::1\])(:[0-9]+)?/?$` $upstream }}
{{- if eq .Values.mode "gateway" }}
  {{- if $isLoopback }}
    {{- fail (printf "A gateway's pod holds only atgate, but config.upstream is %s. Name the API's Service, or use mode sidecar." $upstream) }}
  {{- end }}
{{- else if not (or $isLoopback (hasPrefix "unix:" $upstream)) }}
  {{- fail (printf "A sidecar reaches its application inside the pod, but config.upstream is %s. Use http://127.0.0.1:PORT or unix:/path, or mode gateway." $upstream) }}
{{- end }}
{{- range $name, $port := .Values.ports }}
  {{- if and $isLoopback (regexMatch (printf ":%d/?$" (int $port)) $upstream) }}
    {{- fail (printf "The application and atgate both want port %d. Change ports.%s." (int $port) $name) }}
  {{- end }}
{{- end }}
{{- end }}

{{/* Helm has already read 0123 as 83 and NO as false, so a rule would name somebody else. */}}
{{- define "atgate.validate.text" -}}
{{- $names := list "audience" "tenants" "client_id" "key_id" "subjects" "scopes" "any_scope" "roles" "groups" "entitlements" "clients" "acr" "amr" "claims" }}
{{- if kindIs "map" .value }}
  {{- range $name, $value := .value }}
    {{- $isText := or (has $name $names) (hasSuffix ".claims" $.path) (hasSuffix ".headers" $.path) }}
    {{- include "atgate.validate.text" (dict "path" (printf "%s.%s" $.path $name) "value" $value "isText" $isText) }}
  {{- end }}
{{- else if kindIs "slice" .value }}
  {{- range $index, $value := .value }}
    {{- include "atgate.validate.text" (dict "path" (printf "%s[%d]" $.path $index) "value" $value "isText" $.isText) }}
  {{- end }}
{{- else if and .isText (has (kindOf .value) (list "bool" "float64" "int" "int64")) }}
  {{- fail (printf "Helm read %s as %v, which may not be what you wrote. Put it in quotes." .path .value) }}
{{- end }}
{{- end }}

{{- define "atgate.validate.shutdown" -}}
{{- $drain := dig "timeouts" "drain" "25s" .Values.config | toString }}
{{- $seconds := regexFind "^[0-9]+" $drain | atoi }}
{{- if hasSuffix "m" $drain }}{{ $seconds = mul $seconds 60 }}{{ else if hasSuffix "ms" $drain }}{{ $seconds = div $seconds 1000 }}{{ end }}
{{- $needed := add $seconds (int .Values.shutdownDelaySeconds) }}
{{- if and (include "atgate.ownsDeployment" .) (gt $needed (int .Values.terminationGracePeriodSeconds)) }}
  {{- fail (printf "terminationGracePeriodSeconds must be at least %d, to cover shutdownDelaySeconds and config.timeouts.drain." $needed) }}
{{- end }}
{{- end }}
