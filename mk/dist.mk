# make dist VERSION=v1.2.0 PLATFORMS=linux/amd64
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

.PHONY: dist

# COPYFILE_DISABLE keeps the tar of macOS from adding ._ files.
dist:
	rm -rf dist
	@set -e; \
	if tar --version | grep -q GNU; then owner='--owner=0 --group=0'; else owner='--uid 0 --gid 0'; fi; \
	for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; name=broker-$(VERSION)-$$os-$$arch; \
		echo "dist/$$name.tar.gz"; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch \
			go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)' -o dist/$$name/broker ./cmd/broker; \
		cp -R README.md docs examples dist/$$name/; \
		COPYFILE_DISABLE=1 tar -C dist --numeric-owner $$owner -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
	done
	cd dist && $(if $(shell command -v sha256sum),sha256sum,shasum -a 256) *.tar.gz > SHA256SUMS
