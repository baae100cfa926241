"""The names that a controller cannot have in the lines for a device.

The C header and the Python class need no such list: the one only begins its names with the given
one, and the other checks its few globals itself.
"""

import keyword
import re

from pwlsym._errors import InputError, shown

# Each text lists regular expressions for whole names.
_SHARED_KEYWORDS = """
    break case char const continue default do double else enum false float for goto if int long
    return short static switch true void volatile while class new private protected public this
    throw try catch assert
"""
_JAVA = """
    abstract boolean byte extends final finally implements import instanceof interface native null
    package strictfp super synchronized throws transient
"""
_C_AND_CPP = """
    alignas alignof and and_eq asm auto bitand bitor bool co_await co_return co_yield compl concept
    const_cast consteval constexpr constinit decltype delete dynamic_cast explicit export extern
    friend inline main mutable namespace noexcept not not_eq nullptr operator or or_eq register
    reinterpret_cast requires restrict signed sizeof static_assert static_cast std struct template
    thread_local typedef typeid typename typeof union unsigned using virtual xor xor_eq
"""
_C_LIBRARY = r"""
    (a?(sin|cos|tan)h?|atan2|sincos|exp(2|10|m1)?|log(2|10|1p|b)?|pow|sqrt|cbrt|hypot)[fl]?
    (ceil|floor|trunc|l{0,2}(rint|round)|nearbyint|fmod|modf|remainder|remquo|drem)[fl]?
    (copysign|fabs|fdim|finite|fma|fmax|fmin|frexp|ilogb|ldexp|nan|next(after|toward))[fl]?
    (scalb(l?n)?|erfc?|[lt]?gamma|[jy][01n])[fl]?
    is(al(num|pha)|ascii|blank|cntrl|x?digit|graph|lower|print|punct|space|upper) to(lower|upper)
    is(finite|inf|nan|normal|unordered|less|greater|lessgreater|(less|greater)equal) fpclassify
    signbit math_errhandling errno abort l{0,2}(abs|div) atexit ato(f|i|l|ll) bsearch qsort exit
    (c|m|re)alloc free getenv s?rand(om)? system mblen mbs?towcs? wcs?tombs? [ilu]toa dtostr[ef]
    mem(chr|cmp|cpy|move|set) str(n?(cat|cmp|cpy|len)|r?chr|coll|c?spn|dup|error|pbrk|sep|str|xfrm)
    strto(d|f|k|ld|u?ll?) r?index v?(f|s|sn)?(printf|scanf) f?(get|put)[cs] (get|put)char ungetc
    f(close|eof|error|flush|[gs]etpos|open|read|reopen|seek|tell|write) clearerr perror remove
    rename rewind setv?buf tmp(file|nam) std(in|out|err) offsetof time clock signal raise open close
    read write link pipe pause alarm sleep \w+_t
    NULL EOF NAN INFINITY HUGE_VAL[FL]? FILE BUFSIZ E(DOM|RANGE) PI M_\w+ \w+_(MIN|MAX)
"""
_ARDUINO = r"""
    PID PID_v1_h setup loop yield init initVariant boolean byte word String Print Printable Stream
    Serial\w* HardwareSerial serialEvent\w* min max constrain map sq radians degrees randomSeed
    millis micros delay delayMicroseconds pinMode (digital|analog)(Read|Write|Reference|Pin)\w*
    pulseIn(Long)? shift(In|Out) tone noTone (attach|detach)Interrupt interrupts noInterrupts sei
    cli bit(Read|Set|Clear|Toggle|Write)? (low|high)Byte makeWord port(Input|Output|Mode)Register
    is(Alpha(Numeric)?|Ascii|Control|(Hexadecimal)?Digit|Graph|(Lower|Upper)Case|Printable|Punct)
    is(Space|Whitespace) to(Ascii|(Lower|Upper)Case)
    DIRECT REVERSE AUTOMATIC MANUAL P_ON_[ME] HIGH LOW INPUT(_PULLUP)? OUTPUT CHANGE RISING FALLING
    DEC HEX OCT BIN DEFAULT (IN|EX)TERNAL DISPLAY SERIAL EULER LED_BUILTIN F F_CPU SP SREG A\d+
    B[01]{1,8} (PORT|PIN|DDR)[A-L]
"""
_TAKEN = {
    "simple-pid": [*keyword.kwlist, "y", "u"],
    "wpilib": f"{_SHARED_KEYWORDS} {_JAVA} r y u Math Double".split(),
    "arduino": f"{_SHARED_KEYWORDS} {_C_AND_CPP} {_C_LIBRARY} {_ARDUINO} r y u".split(),
    "cmsis": rf"{_SHARED_KEYWORDS} {_C_AND_CPP} {_C_LIBRARY} arm_\w+ r y u".split(),
}


def check_name(name: object, target: str) -> tuple[str, ...]:
    """Refuse a name with which the target's code would not compile. Returns any warning."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name)):
        raise InputError(
            f"the name {shown(name)} cannot stand in code: use up to 40 letters, digits and _,"
            " with a letter first"
        )
    if any(re.fullmatch(pattern, name) for pattern in _TAKEN.get(target, ())):
        raise InputError(
            f"the name {shown(name)} cannot stand in the code for {target}, as the language, a"
            " library or the lines themselves use it: choose another, such as --name oven_pid"
        )
    if target in ("arduino", "cmsis") and name.isupper():
        return (f"if your board has a register or macro called {name}, choose another --name",)
    return ()
