#!/bin/sh
# Checks the container files without a Docker engine. The tools are in the `containers` group.
set -eu
cd "$(dirname "$0")"

hadolint Dockerfile
shellcheck ./*.sh
yamllint --strict \
    --config-data '{extends: default, rules: {document-start: disable, line-length: {max: 100}}}' .
check-jsonschema --builtin-schema vendor.compose-spec compose.yaml
kubernetes-validate --strict kubernetes.yaml
