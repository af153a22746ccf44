# make bench BENCH=Throughput BENCHFLAGS='-rounds 9 -seconds 2'
BENCH ?= .
BENCHFLAGS ?=

.PHONY: bench
bench: test-tools
	CGO_ENABLED=0 go test ./bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 40m $(BENCHFLAGS)
