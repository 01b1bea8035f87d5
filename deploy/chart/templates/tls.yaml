{{- $tls := .Values.tls }}
{{- if and $tls.mutual (not $tls.enabled) }}
{{- fail "tls.mutual needs tls.enabled" }}
{{- end }}
{{- if and $tls.mutual $tls.existingSecret (not $tls.existingClientSecret) }}
{{- fail "tls.mutual with tls.existingSecret needs tls.existingClientSecret, for the workers" }}
{{- end }}
{{- if and $tls.existingClientSecret (not $tls.existingSecret) }}
{{- fail "tls.existingClientSecret needs tls.existingSecret, with the authority that signed it" }}
{{- end }}
{{- with include "devsbridge.certificates" . | fromYaml }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "devsbridge.tlsSecret" $ }}
  labels: {{- include "devsbridge.labels" $ | nindent 4 }}
  annotations:
    devsbridge/names: {{ quote .names }}
type: kubernetes.io/tls
data: {{- toYaml .server | nindent 2 }}
---
{{- /* Made even without tls.mutual: the authority's key is not kept, so it could not be signed later. */}}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "devsbridge.clientSecret" $ }}
  labels: {{- include "devsbridge.labels" $ | nindent 4 }}
type: kubernetes.io/tls
data: {{- toYaml .client | nindent 2 }}
{{- end }}
