"""Names that C, C++ and their libraries have taken, and what a diagram's names become instead."""

from __future__ import annotations

import re
from dataclasses import dataclass

_KEYWORDS = """alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t
    char16_t char32_t class co_await co_return co_yield compl concept const const_cast consteval
    constexpr constinit continue decltype default delete do double dynamic_cast else enum explicit
    export extern false float for friend goto if inline int long mutable namespace new noexcept not
    not_eq nullptr operator or or_eq private protected public register reinterpret_cast requires
    restrict return short signed sizeof static static_assert static_cast struct switch template this
    thread_local throw true try typedef typeid typename typeof typeof_unqual union unsigned using
    virtual void volatile wchar_t while xor xor_eq"""
# Macros and types of the headers that generated code, or the code around it, is likely to include.
_STANDARD = (
    r"NAN|INFINITY|NULL|W?EOF|BUFSIZ|MAXFLOAT|HUGE(_VAL\w*)?|DOMAIN|SING|OVERFLOW|UNDERFLOW"
    r"|[TP]LOSS|M_(E|PI|PI_[24]|[12]_PI|2_SQRTPI|LN2|LN10|LOG2E|LOG10E|SQRT2|SQRT1_2)(f\d*x?|l)?"
    r"|M_(TWOPI|3PI_4|SQRTPI|SQRT3|LN2LO|LN2HI|IVLN10|LOG2_E|INVLN2)"
    r"|(FP|MATH|FLT|DBL|LDBL|SEEK|EXIT|LC)_[A-Z0-9_]*[A-Z0-9]|SNAN[A-Z0-9]*"
    r"|(U?INT\w*|U?L?LONG|U?SHRT|[SU]?CHAR|S?SIZE|PTRDIFF|WCHAR|WINT|SIG_ATOMIC)_(MIN|MAX|WIDTH)"
    r"|(RAND|FILENAME|FOPEN|TMP|PATH|NAME|LINE|MB_LEN|MB_CUR)_MAX|CHAR_BIT|CLOCKS_PER_SEC"
    r"|DECIMAL_DIG|(BIG|LITTLE|PDP)_ENDIAN|BYTE_ORDER|L_tmpnam|P_tmpdir|NDEBUG"
    r"|E(DOM|RANGE|ILSEQ|INVAL|IO|PERM|INTR|AGAIN|BUSY|FAULT|NOENT|NOMEM|EXIST|TIME)"
    r"|SIG(ABRT|FPE|ILL|INT|SEGV|TERM|KILL|STOP|HUP|ALRM)|u?int\w*_t|(float|double)_t"
    r"|math_errhandling|errno|stdin|stdout|stderr|complex|imaginary|noreturn|linux|unix|i386"
    r"|\w+_(FLATLOOP_H|PERIOD_SECONDS)"  # the macros of generated headers
)
SIGNIFICANT = 63  # the characters by which a C99 compiler has to tell internal names apart
_TAKEN = re.compile("|".join([*_KEYWORDS.split(), _STANDARD]))

# What <math.h> declares, which a local variable must not hide.
_MATH = re.compile(
    r"(a?(sin|cos|tan)h?|atan2|sincos|exp(2|10|m1)?|log(2|10|1p|b)?|ilogb|pow|sqrt|cbrt|hypot"
    r"|f(abs|mod|min|max|dim|ma)|floor|ceil|trunc|l?l?round|l?l?rint|nearbyint|rem(ainder|quo)"
    r"|drem|frexp|ldexp|modf|scalb(n|ln)?|copysign|nan|next(after|toward)|erfc?|[lt]?gamma"
    r"|[jy][01n]|significand|finite|is(finite|inf|nan|normal)|signbit|signgam)[fl]?"
)
# X, where C, POSIX or C++ has a type X_t.
_TYPE_STEMS = re.compile(
    r"u?int(_least|_fast)?\d+|u?int(ptr|max)|u_int\d+|u?_?quad|char(8|16|32)|float\d*|double"
    r"|s?size|ptrdiff|nullptr|max_align|wchar|wint|wctype|wctrans|mbstate|(l|ll|imax)?div|fpos"
    r"|fenv|fexcept|errno|error|rsize|time|timer|clock|clockid|s?useconds|locale|pid|[ug]?id|idtype"
    r"|key|mode|dev|ino|nlink|l?off(64)?|blk(cnt|size)|fs(blk|fil)cnt|fsid|[cd]addr|register|stack"
    r"|sig|sig_atomic|sigset|siginfo|sigval|sigevent|sighandler|[mu]context|greg|gregset|fpregset"
    r"|speed|cc|tcflag|socklen|sa_family|in_addr|in_port|nfds|rlim|regex|regmatch|regoff|glob|mqd"
    r"|iconv|cpu_set|sbintime|thrd|tss|pthread(_\w+)?"
)
# X, where they have a function X_init.
_FUNCTION_STEMS = re.compile(r"sem|mtx|cnd|res|aio|atomic|obstack|inotify|pthread_\w+")
_HEADERS = """aio alloca assert complex ctype dirent endian err errno error fcntl features fenv
    float glob inttypes limits link locale malloc math memory newlib poll pthread regex sched search
    semaphore setjmp signal stdarg stdatomic stdbool stddef stdint stdio stdlib string strings
    termios tgmath threads time unistd wait wchar"""


def is_reserved_in_c(name: str) -> bool:
    return bool(_TAKEN.fullmatch(name))


def is_in_math_h(name: str) -> bool:
    return bool(_MATH.fullmatch(name))


@dataclass(frozen=True)
class Symbols:
    """The public names of one diagram's C."""

    name: str  # of its files

    @property
    def prefix(self) -> str:
        return f"{self.name}_loop_" if _FUNCTION_STEMS.fullmatch(self.name) else f"{self.name}_"

    @property
    def instance(self) -> str:
        """Returns the name of the type that holds the state."""
        return f"{self.name}_loop_t" if _TYPE_STEMS.fullmatch(self.name) else f"{self.prefix}t"

    @property
    def macro(self) -> str:
        return self.prefix.upper()

    @property
    def limit_prefix(self) -> str:
        """The word keeps the limit `b.c` of diagram `a` apart from the limit `c` of `a_b`."""
        # No limit's own name is in lower case, so `a_limit` cannot clash with the limits of `a`.
        return self.macro + ("limit_" if "_LIMIT_" in self.macro else "LIMIT_")

    @property
    def hides_a_header(self) -> bool:
        """Tells whether NAME.h would hide a system header if its folder were given to -I."""
        return self.name.lower() in _HEADERS.split()

    def notes(self) -> list[str]:
        found = []
        if self.prefix != f"{self.name}_":
            found.append(f"the C library has {self.name}_init, so names start with {self.prefix}")
        elif self.instance != f"{self.name}_t":
            found.append(f"the C library has {self.name}_t, so the type is {self.instance}")
        if self.hides_a_header:
            found.append(
                f"{self.name}.h is named like a system header: give its folder to -iquote, "
                "not to -I, or give the diagram another `name`"
            )
        return found
