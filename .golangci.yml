version: "2"

run:
  build-tags: [realkafka, spark]

# The rules on which folder may import which are a test, in cmd/auditsink-dev.
linters:
  default: standard
  enable:
    - errorlint
    - misspell
  exclusions:
    presets:
      - std-error-handling # Close, Flush and printing

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
