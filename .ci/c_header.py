"""Prints a C program that compiles only if <ipdc.h> still declares all that the given header does."""

import re
import sys
from pathlib import Path


def declarations(header):
    header = re.sub(r"/\*.*?\*/", "", header, flags=re.S)
    header = re.sub(r"#ifdef __cplusplus.*?#endif[^\n]*", "", header, flags=re.S)
    # Any other directive stays, and is reported as a declaration without a check.
    header = re.sub(r"^#(include .*|ifndef IPDC_H|define IPDC_H|endif *)$", "", header, flags=re.M)
    return [" ".join(each.split()) for each in re.findall(r"(?:[^;{]|\{.*?\})+;", header, flags=re.S)]


def require(condition, what):
    print(f'_Static_assert({condition}, "{what} has changed");')


def check_enum(name, body):
    for constant, value in re.findall(r"(\w+) = (-?\d+)", body):
        require(f"{constant} == {value}", constant)
    require(f"sizeof({name}) == sizeof(int)", f"the size of {name}")


def check_struct(name, body):
    old = f"struct Released{name}"
    print(f"{old} {{{body}}};")
    require(f"sizeof({name}) == sizeof({old})", f"the size of {name}")
    for field in re.findall(r"(\w+)(?:\[\d+\])?;", body):
        require(f"offsetof({name}, {field}) == offsetof({old}, {field})", f"the place of {name}.{field}")
        types = ", ".join(f"__typeof__(&(({each} *)0)->{field})" for each in (name, old))
        require(f"__builtin_types_compatible_p({types})", f"the type of {name}.{field}")


def check_function(name, declaration):
    # The use needs today's declaration and the library's symbol. The old declaration must then agree.
    print(f"void (*use_{name})(void) = (void (*)(void)){name};")
    print(declaration)


print("#include <ipdc.h>")
for declaration in declarations(Path(sys.argv[1]).read_text()):
    if match := re.fullmatch(r"typedef enum (\w+) \{(.*)\} \1;", declaration):
        check_enum(*match.groups())
    elif match := re.fullmatch(r"typedef struct (\w+) \{(.*)\} \1;", declaration):
        check_struct(*match.groups())
    elif match := re.fullmatch(r"typedef struct (\w+) \1;", declaration):
        print(f"{match[1]} *use_{match[1]};")
    elif match := re.fullmatch(r"[\w *]+?(ipdc_\w+)\(.*\);", declaration):
        check_function(match[1], declaration)
    else:
        sys.exit(f"{sys.argv[1]}: there is no check for: {declaration}")
print("int main(void) { return 0; }")
