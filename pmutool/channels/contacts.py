"""What a status channel signals, by its name.

A wrong role makes a false statement, and a missing one only leaves a time open. So a word with
two meanings, such as TR (trip or transformer), gives no role.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, get_args

Role = Literal["trip", "pickup", "breaker", "close"]
ROLES: tuple[Role, ...] = get_args(Role)

# Outside an SEL relay, a name like 51N may as well be the element's trip.
_ONLY_SEL_HAS = frozenset(("TRGTR", "3PO", "52AA1", "IN101", "OUT101", "SV1T", "SV01T", "PSV01"))
_SEL_BITS: dict[Role | None, str] = {
    "trip": r"TRIP(?:[STUWXY]|XFMR)|TP[ABC]\d?|3PT|SPT|TRP(?:[ABC]|3P)87",
    "pickup": r"M[1-5]P|Z[1-5][PG]|(?:50|67)[PGNQ]\dP?|51[PGNQABC]\d?P?|51S\d\d?",
    "breaker": r"52[AB]_?[ABCSTUWXY]?\d?",
    "close": r"BK\dCL|CLS[STUWXY]",
    None: r"TRP",  # It is the front panel's lamp.
}

# The patterns below apply to names in lower case, without accents, with spaces between words.
# In them, < and > stand for the start and the end of a word. A digit may touch a word.
_NO_ROLE = (
    r"<(?:un)?bloc?[kq]|<blk|<inh(?:ib|>)|<sup(?:erv|v|>)|<tc[sm]>|<(?<!short )circuit(?! br)|<cct>"
    r"|<ckt>|<coil|<monit|<fail|<alarm|<al[mr]?>|<warn|<led|<lamp|<target|<count|<cnt>|<reset"
    r"|<rst>|<test|<enabl|<disabl|<ready|<rdy>|<health|<ok>|<perm(?:is|it|>)|<send|<[rt]x>|<receiv"
    r"|<trig|<rec(?:ord|>)|<osc|<dfr>|<dr>|<disturb|<wave|<init|<forc|<prep|<lock|<mode>|<select"
    r"|<mc?cb>|<fuse|<[vc]ts?>|<v ?(?:on|off)>|<timer|<spring|<not?>(?! ?\d)|<progress|<arm(?:ed)?>"
    r"|<(?:un)?success"
    r"|<bobin|<fall[oa]>(?! a tierra)|<falha|<registr|<perturb|<habilit|<verrou|<surveil|<defaill"
    r"|uberw|sperr|stor(?:ung|schr)|kreis|bereit|zahler"
    r"|неиспр|<блок|<запрет|<контр|<цеп|<сигн|<осцил|<сброс|<вывод|<готов|<разреш|<отказ"
    r"|告警|报警|异常|闭锁|停用|压板|投入|退出|监视|断线|录[波播]|复归|检修|允许|充电|发信|回路|次数"
)
_BREAKER_FAILURE = (
    r"<(?:cb|bkr|breaker|b) ?fail(?:ure)?>|<(?:st ?)?c?b ?f[pi]?>|rbrf|<lbb>|<уро ?в(?:от)?>|失灵"
)
_FAULT_PROTECTION = (
    r"<(?:[it]?oc|ef|ref|dist|distance|diff?|differential|z\d|zone|prot|protection|relay)>"
    r"|<(?:21|50|51|67|87)(?!\d)"
)
_PROTECTION_NODE = r"p(?:trc|dis|dif|ioc|toc|def|tef|sde|t[ou][vf]|ttr)[\d ]*(?:st )?"
_RUSSIAN_PROTECTION = r"<(?:защит|(?:рз|дз|дфз|дзл|дзт|дзш|мтз|то|озз|ззз|тн?знп|змн|зпн)>)"
_BREAKER = (
    r"(?:<(?:cb|bkr|brk|breaker|q0|qa\d|ls|dj|disj\w*|interrup?t+ore?|leistungsschalter)>"
    r"|<52(?!\d))"
)
_POSITION = (
    r"<(?:open(?:ed)?|closed|status|pos|position|aux|abierto|cerrado|aberto|fechado|ouvert|ferme"
    r"|aperto|chiuso|offen|geschlossen|stellung|posicion|posicao|estado)>"
)
# Reclosers, carriers, fault locators and machines also start, and are also told of a trip.
_NO_PROTECTION = (
    r"<(?:ar|reclos\w*|carrier|sync\w*|harm\w*|swing|psb|locator|motor|fan|pump|off$)>|<79(?!\d)"
    r"|<inrush|50 ?dd>"  # Detectors of inrush and of any disturbance trip nothing.
    r"|apv>|<(?:recierre|religamento|awe|апв|вч|омп|ручн\w*|ключа)>|重合|重启动|开入|远跳|远方"
)
# For each role, what the name must have and what it must not. The first role that fits is given.
_NAMES: dict[Role, tuple[str, str]] = {
    "breaker": (
        rf"(?<!\d)52 ?[ab]>|{_BREAKER}.*{_POSITION}|{_POSITION}.*{_BREAKER}|xcbr[\d ]*(?:st )?pos"
        r"|<(?:рп[ов]|rp[ov]|kq[ct]|[th]wj)>|<выкл\w* (?:в|от)ключен>"
        r"|[合分跳]位|(?:跳闸|[合分]闸|开关|断路器)位置",
        r"<(?:cmd|command|orden|comando|ordre|trip|discrep\w*)>|刀|隔离|手车|接地",
    ),
    "close": (
        r"<clo?se>|<(?:re)?clos(?:e|ing) (?:cmd|command|out)|^(?:auto ?)?reclose$|<op ?cls>"
        r"|rrec[\d ]*(?:st )?op>|<(?:cierre|fechamento|(?:re)?enclenchement|chiusura)>"
        r"|<ein ?(?:befehl|kom)|<включ(?:ение|ить| выкл)|^вкл$|<работа апв>"
        r"|重合闸(?:出口|动作)?$|合闸(?:出口|命令|动作)",
        r"<(?:fault|in|sotf|trip|start|sync\w*|ds|disconn\w*|isolator|earth\w*|q[bc]\d)>|刀|隔离",
    ),
    "pickup": (
        r"<start(?:ed|[abcn]|l\d)?>|<pick(?:ed)? ?up>|<(?:pkp|strt)>|. pu>|<fault detect|<50 ?dd>"
        rf"|{_PROTECTION_NODE}str>|<(?:arranque|partida|demarrage|avviamento|anr)>|anregung"
        rf"|<пуск>.*{_RUSSIAN_PROTECTION}|{_RUSSIAN_PROTECTION}.*<пуск>"
        r"|(?:保护|差动|距离|零序|过流|总|整组).{0,4}[启起]动",
        rf"{_NO_PROTECTION}|{_BREAKER_FAILURE}|^start[\d ]*$|<(?:ext\w*|man\w*|trip)>|start up",
    ),
    "trip": (
        r"<(?:re)?trip(?:ped|ping|[abcn]|l\d)?>|<trp>|<tr ?(?:l[123]|3p|local|remote)>|^operate$"
        rf"|(?:{_FAULT_PROTECTION}).*<op(?:erated?)?>|{_PROTECTION_NODE}(?:op|operate|tr)>"
        r"|<(?:disparo|disp|desligamento|declenchement|decl|scatto|g aus|gerat aus)>|auslos"
        r"|<gen(?:eral)? ?(?:aus|off)>|<off (?:cmd|command)>"
        r"|<aus ?(?:befehl|kom)|<отключение>|^откл$|<откл (?:эмо|выкл|вл>|от (?:рз|защит))"
        rf"|<(?:срабат\w*|работа)>.*{_RUSSIAN_PROTECTION}"
        r"|跳闸|[三永跟abc]跳|跳[abc]|(?:保护|差动|失灵|距离|零序|过流|速断|重瓦斯).{0,4}(?:动作|出口)",
        rf"{_NO_PROTECTION}|<(?:start|пуск|dir)>(?!.*<trip>)|[启起]动"
        rf"|(?:{_BREAKER_FAILURE}).*<(?:ext\w*|in|input|start)>",
    ),
}
_EDGES = str.maketrans({"<": r"(?<![a-zа-я])", ">": r"(?![a-zа-я])"})


@lru_cache(maxsize=64)
def _compiled(pattern: str) -> re.Pattern[str]:
    """Compile on first use, since most commands need no roles."""
    parts = re.split(r"(\(\?<[!=])", pattern)  # A lookbehind keeps its "<".
    return re.compile("".join(p if p.startswith("(?<") else p.translate(_EDGES) for p in parts))


def _words(name: str) -> str:
    """Return "bus cb trip la" for "BusCB_Trip.LA"."""
    letters = unicodedata.normalize("NFKD", name[:200])
    plain = "".join(each for each in letters if not unicodedata.combining(each))
    spaced = re.sub(r"(?<=[a-zа-я])(?=[A-ZА-Я])|(?<=[A-ZА-Я])(?=[A-ZА-Я][a-zа-я]{2})", " ", plain)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


@lru_cache(maxsize=8192)
def _role_of(name: str, is_sel: bool) -> Role | None:
    for bit_role, bits in _SEL_BITS.items():
        if is_sel and _compiled(bits).fullmatch(name):
            return bit_role
    words = _words(name)
    for role in ("trip", "pickup"):  # The commonest names need no patterns, which compile slowly.
        if words == role:
            return role
    # A breaker failure's trip is a trip, though any other failure is none.
    if _compiled(_NO_ROLE).search(_compiled(_BREAKER_FAILURE).sub("", words)):
        return None
    for role, (wanted, unwanted) in _NAMES.items():
        if _compiled(wanted).search(words) and not _compiled(unwanted).search(words):
            return role
    return None


def usual_roles(names: Sequence[str]) -> list[Role | None]:
    """Return the role that each name of one record's status channels usually has."""
    is_sel = not _ONLY_SEL_HAS.isdisjoint(names)
    return [_role_of(name, is_sel) for name in names]
