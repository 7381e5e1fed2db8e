apiVersion: v2
name: wayleave
description: Shares scarce network links among bandwidth reservations, rejecting the least cost it can
type: application
version: 0.1.0
appVersion: dev
kubeVersion: ">=1.32.0-0"
keywords: [bandwidth, reservation, admission-control, network]
annotations:
  artifacthub.io/license: Apache-2.0
