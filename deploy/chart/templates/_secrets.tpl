{{/* A random value in base64, or the one that the cluster has already. Takes the root, a Secret's name and a key. */}}
{{- define "devsbridge.keptOrRandom" -}}
{{- $kept := lookup "v1" "Secret" (index . 0).Release.Namespace (index . 1) -}}
{{- dig "data" (index . 2) "" $kept | default (randAlphaNum 40 | b64enc) -}}
{{- end -}}

{{/*
The certificates that the chart makes, as YAML: `server` and `client` are the data of two Secrets, and `names` is what
they were made for. Those in the cluster are kept until the names change. The result is remembered in the values, since
several templates need the same one.
*/}}
{{- define "devsbridge.certificates" -}}
{{- if and .Values.tls.enabled (not .Values.tls.existingSecret) -}}
  {{- if not (hasKey .Values.tls "made") -}}
    {{- $name := include "devsbridge.name" . -}}
    {{- $qualified := printf "%s.%s" $name .Release.Namespace -}}
    {{- $hosts := list $name $qualified (printf "%s.svc" $qualified) (printf "%s.svc.cluster.local" $qualified) -}}
    {{- $hosts = concat $hosts (list "localhost") .Values.tls.names -}}
    {{- $addresses := prepend .Values.tls.addresses "127.0.0.1" -}}
    {{- $names := concat $hosts $addresses | join "," -}}
    {{- $server := lookup "v1" "Secret" .Release.Namespace (include "devsbridge.tlsSecret" .) -}}
    {{- $client := lookup "v1" "Secret" .Release.Namespace (include "devsbridge.clientSecret" .) -}}
    {{- $made := dict "names" $names "server" $server.data "client" $client.data -}}
    {{- if not (and $client (eq $names (dig "metadata" "annotations" "devsbridge/names" "" $server))) -}}
      {{- $ca := genCA (printf "%s authority" $name) 3650 -}}
      {{- $pairs := dict "server" (genSignedCert $name $addresses $hosts 3650 $ca) -}}
      {{- $_ := set $pairs "client" (genSignedCert (printf "%s client" $name) nil nil 3650 $ca) -}}
      {{- range $side, $pair := $pairs -}}
        {{- $data := dict "ca.crt" (b64enc $ca.Cert) "tls.crt" (b64enc $pair.Cert) "tls.key" (b64enc $pair.Key) -}}
        {{- $_ := set $made $side $data -}}
      {{- end -}}
    {{- end -}}
    {{- $_ := set .Values.tls "made" $made -}}
  {{- end -}}
  {{- toYaml .Values.tls.made -}}
{{- end -}}
{{- end -}}
