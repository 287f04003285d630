# make install PREFIX=/usr/local         with Raptor, RaptorQ and every text encoding
# make install FEATURES=                 without them, which is smaller

PREFIX ?= /usr/local
FEATURES ?= encodings,raptor,raptorq
CARGO_TARGET_DIR ?= ../../target
BUILT = $(CARGO_TARGET_DIR)/handset
# Folds functions that compile to the same code. Only lld can, which Rust uses on this target.
FOLD = $(if $(shell rustc -vV | grep "host: x86_64-unknown-linux-gnu"),-C link-arg=-Wl$(COMMA)--icf=all)
COMMA = ,
VERSION = $(shell cargo pkgid | sed 's/.*[#@]//')

.PHONY: all install

all:
	cargo rustc --profile handset --no-default-features --features "$(FEATURES)" -- -C link-arg=-Wl,-soname,libipdc.so.0 $(FOLD)

install: all
	install -D -m 644 include/ipdc.h "$(DESTDIR)$(PREFIX)/include/ipdc.h"
	install -D -m 644 "$(BUILT)/libipdc.a" "$(DESTDIR)$(PREFIX)/lib/libipdc.a"
	install -m 755 "$(BUILT)/libipdc.so" "$(DESTDIR)$(PREFIX)/lib/libipdc.so.0"
	ln -sf libipdc.so.0 "$(DESTDIR)$(PREFIX)/lib/libipdc.so"
	install -d "$(DESTDIR)$(PREFIX)/lib/pkgconfig"
	sed 's|@PREFIX@|$(PREFIX)|; s|@VERSION@|$(VERSION)|' ipdc.pc.in > "$(DESTDIR)$(PREFIX)/lib/pkgconfig/ipdc.pc"
