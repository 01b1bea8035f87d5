{{/* The Service's name, and the start of every other. Short enough for a pool's Job to stay within 63 characters. */}}
{{- define "devsbridge.name" -}}
{{- $name := ternary .Release.Name (printf "%s-devsbridge" .Release.Name) (contains "devsbridge" .Release.Name) -}}
{{- if gt (len $name) 32 -}}
{{- printf "%s-%s" (trunc 25 $name | trimSuffix "-") (sha256sum $name | trunc 6) -}}
{{- else -}}
{{- $name -}}
{{- end -}}
{{- end -}}

{{- define "devsbridge.adminSecret" -}}
{{- .Values.broker.existingSecret | default (printf "%s-admin" (include "devsbridge.name" .)) -}}
{{- end -}}

{{- define "devsbridge.tlsSecret" -}}
{{- .Values.tls.existingSecret | default (printf "%s-tls" (include "devsbridge.name" .)) -}}
{{- end -}}

{{- define "devsbridge.clientSecret" -}}
{{- .Values.tls.existingClientSecret | default (printf "%s-client" (include "devsbridge.name" .)) -}}
{{- end -}}

{{- define "devsbridge.url" -}}
{{ ternary "https" "http" .Values.tls.enabled }}://{{ include "devsbridge.name" . }}:{{ .Values.broker.port }}
{{- end -}}

{{- define "devsbridge.selector" -}}
app.kubernetes.io/name: devsbridge
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "devsbridge.labels" -}}
{{ include "devsbridge.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}
