apiVersion: v2
name: devsbridge
description: A broker that runs one Parallel DEVS simulation across engines, and its pools of workers
type: application
version: 0.1.0
appVersion: 0.1.0
# gRPC probes are stable from 1.27.
kubeVersion: ">=1.27.0-0"
