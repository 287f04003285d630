# make install PREFIX=/usr/local         with every feature
# make install FEATURES=                 without them, which is smaller

PREFIX ?= /usr/local
FEATURES ?= encodings,link,raptor,raptorq,reed-solomon,signatures,simd
CARGO_TARGET_DIR ?= ../../target
BUILT = $(CARGO_TARGET_DIR)/handset
CARGO_HOME ?= $(HOME)/.cargo
VERSION = $(shell cargo pkgid | sed 's/.*[#@]//')

# What follows only makes the library smaller.
# Frame pointers shorten the unwind tables, and a little inlining saves a table for each function.
SMALL_CODE = -C force-frame-pointers=yes -C llvm-args=-inline-threshold=10 -C llvm-args=-inlinehint-threshold=10 \
	--remap-path-prefix=$(firstword $(wildcard $(CARGO_HOME)/registry/src/*) $(CARGO_HOME))/=
# Only lld can fold equal functions, and Rust uses it on this target alone.
ifneq ($(shell rustc -vV | grep "host: x86_64-unknown-linux-gnu"),)
SMALL_LINK = -C link-arg=-Wl,-O2,--icf=all
# Packed relocations are loaded by glibc 2.36 and later.
ifeq ($(shell (echo glibc 2.36; getconf GNU_LIBC_VERSION) | sort -V | head -n 1),glibc 2.36)
SMALL_LINK += -C link-arg=-Wl,-z,pack-relative-relocs
endif
endif

.PHONY: all install

all:
	RUSTFLAGS="$(SMALL_CODE) $(RUSTFLAGS)" cargo rustc --profile handset --no-default-features \
		--features "$(FEATURES)" -- -C link-arg=-Wl,-soname,libipdc.so.0 $(SMALL_LINK)

install: all
	install -D -m 644 include/ipdc.h "$(DESTDIR)$(PREFIX)/include/ipdc.h"
	install -D -m 644 "$(BUILT)/libipdc.a" "$(DESTDIR)$(PREFIX)/lib/libipdc.a"
	install -m 755 "$(BUILT)/libipdc.so" "$(DESTDIR)$(PREFIX)/lib/libipdc.so.0"
	ln -sf libipdc.so.0 "$(DESTDIR)$(PREFIX)/lib/libipdc.so"
	install -d "$(DESTDIR)$(PREFIX)/lib/pkgconfig"
	sed 's|@PREFIX@|$(PREFIX)|; s|@VERSION@|$(VERSION)|' ipdc.pc.in > "$(DESTDIR)$(PREFIX)/lib/pkgconfig/ipdc.pc"
