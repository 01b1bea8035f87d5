{{/* What every pod has. Takes the root and the settings of the broker or of a pool. */}}
{{- define "devsbridge.pod" -}}
{{- $root := index . 0 -}}
{{- $settings := index . 1 -}}
automountServiceAccountToken: false
{{- /* Otherwise a Service called devsbridge puts DEVSBRIDGE_PORT and more among the program's own settings. */}}
enableServiceLinks: false
securityContext: {{- toYaml $root.Values.podSecurityContext | nindent 2 }}
{{- with $root.Values.imagePullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- with $settings.nodeSelector }}
nodeSelector: {{- toYaml . | nindent 2 }}
{{- end }}
{{- with $settings.tolerations }}
tolerations: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end -}}

{{- define "devsbridge.container" -}}
imagePullPolicy: {{ .Values.imagePullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- end -}}

{{/* The way to the broker, for a container that mounts devsbridge.clientVolume at /tls. */}}
{{- define "devsbridge.clientEnv" -}}
- name: DEVSBRIDGE_BROKER
  value: {{ include "devsbridge.url" . }}
{{- if .Values.tls.enabled }}
- name: DEVSBRIDGE_CA
  value: /tls/ca.crt
{{- end }}
{{- if .Values.tls.mutual }}
- name: DEVSBRIDGE_CERT
  value: /tls/tls.crt
- name: DEVSBRIDGE_KEY
  value: /tls/tls.key
{{- end }}
{{- end -}}

{{/* Leaves out the broker's own key. */}}
{{- define "devsbridge.clientVolume" -}}
- name: tls
  projected:
    defaultMode: 288 # 0440
    sources:
      - secret:
          name: {{ include "devsbridge.tlsSecret" . }}
          items:
            - {key: ca.crt, path: ca.crt}
      {{- if .Values.tls.mutual }}
      - secret:
          name: {{ include "devsbridge.clientSecret" . }}
          items:
            - {key: tls.crt, path: tls.crt}
            - {key: tls.key, path: tls.key}
      {{- end }}
{{- end -}}
