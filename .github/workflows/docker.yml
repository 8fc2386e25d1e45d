name: Docker image

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  demo:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Build
        run: docker build -f docker/Dockerfile -t mevi_fenics .
      - name: Run the brain demo into a mounted folder
        run: |
          mkdir results
          docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/results:/work" mevi_fenics
          jq --exit-status '.converged and any(.regions[]; .verdict == "violated")' results/brain/summary.json
      - name: Check that the default user is not root, and has torch
        run: docker run --rm --entrypoint python3 mevi_fenics -c "import os, torch; assert os.getuid() != 0"
      - uses: actions/upload-artifact@v4
        with:
          name: brain
          path: results/brain
