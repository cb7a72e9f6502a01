"""The words of headings and titles, in the languages of most loggers and control systems.

A table's shape and cells count for more than these, so a word that is missing here costs little.
"""

import re
import unicodedata
from functools import lru_cache


def fold(text: str) -> str:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


def _set(text: str) -> frozenset[str]:
    return frozenset(fold(text).split())


# Each of these means both the hour and the time of day.
HOUR = _set(
    "hora heure ora uur godzina godz hodina timme tunti saat час ώρα óra jam giờ klo kl uhr "
    "uhrzeit klokken 时 時 시"
)
TIME = HOUR | _set(
    "elapsed local utc date time stamp timestamp datetime datum zeit zeitstempel zeitpunkt fecha "
    "tiempo data tempo temps horodatage horodate horario orario tijd tijdstip czas čas tid dato "
    "tidspunkt aika tarih zaman idő waktu tanggal время дата 时间 日期 時間 時刻 日時 "
    "시간 일시 날짜"
)
YEAR = _set("year yr yyyy año ano anno année jahr jaar rok год 年")
MONTH = _set("month mon mes mese mois monat maand miesiąc месяц 月")
DAY = _set("day dd día giorno jour tag dag dzień день 日")
MINUTE = _set("minute minutes min minuto minuti minuut minuta минута 分")
ZONE = _set("tz timezone zone offset zeitzone")

PRESSURE = _set(
    "pressure pressures press pres presión presiones pressão pressões pression pressions pressione "
    "pressioni druck drücke wasserdruck druk ciśnienie tlak tryck trykk tryk paine basınç nyomás "
    "presiune tekanan давление тиск πίεση 压力 水压 壓力 圧力 水圧 압력 수압 "
    "head heads level levels "
    "nivel niveau livello füllstand wasserstand pegel poziom уровень 水位 液位"
)
FLOW = _set(
    "flow flows flowrate inflow outflow discharge caudal caudales gasto vazão débit débits portata "
    "durchfluss zufluss abfluss debiet przepływ průtok flöde virtaama debi расход παροχή 流量 유량"
)
# Quantities that are neither, and what else loggers write beside their readings.
OTHER = _set(
    "battery batt bat vbat vbatt batería bateria batterie batteria batterij akku батарея 电池 電池 "
    "voltage volt volts voltaje tensión tensão tensione spannung batteriespannung spanning "
    "napięcie напряжение 电压 電圧 temperature temp temperatura temperatur temperatuur teplota "
    "sıcaklık температура 温度 水温 온도 signal señal rssi snr humidity humedad turbidity turbidez "
    "chlorine cloro chlor chlore conductivity velocity velocidad speed frequency volume volumen "
    "totalizer totaliser counter zählerstand pulses rain rainfall latitude longitude lat lon lng "
    "easting northing serial firmware alarm alarms ph"
)
# These have a unit of pressure or length, and yet are no gauge pressure in a pipe.
NOT_GAUGE = _set(
    "abs absolute absoluta absolue absolut assoluta atmospheric atmosférica barometric baro "
    "ambient luftdruck differential setpoint sollwert consigna elevation altitude cota diameter"
)
EXTREME = _set("min max minimum maximum mínimo máximo mínima máxima minimo massimo std stdev sd")
TOTAL = _set("total totals totale sum suma summe somme totaal итого 合计 合計")
AVERAGE = _set("avg average mean media medio promedio moyenne mittelwert")
VALUE = AVERAGE | _set(
    "value values valuey val reading readings measurement measurements measured result data pv "
    "smp inst gauge rate valor valores lectura lecturas leitura medida medición "
    "datos dados valeur valeurs mesure mesures valore valori misura wert "
    "werte messwert messwerte waarde meetwaarde wartość hodnota värde verdi arvo değer "
    "значение значения 值 数值 値 測定値 값 측정값"
)
NODE = _set("node junction nodo nudo nó noeud nœud knoten knoop węzeł узел 节点 link pipe")
SENSOR = NODE | _set(
    "sensor sensors logger datalogger tag tagname site station location point device meter asset "
    "name id identifier code ref sensore capteur enregistreur registrador estación estação "
    "stazione punto ponto sitio ubicación equipo dispositivo nombre nome nom naam nazwa código "
    "etiqueta messstelle messpunkt standort gerät meetpunt locatie czujnik punkt датчик точка имя "
    "объект тег 测点 站点 监测点 传感器 设备 名称 编号 地点 센서 지점"
)
SERIAL = _set("serial sn serie série seriennummer")
CHANNEL = _set("channel ch chan canal kanal canale voie канал 通道")
KIND = CHANNEL | _set(
    "parameter param parámetro paramètre parametro parametr variable variável quantity type tipo "
    "typ kind metric measure magnitud grandeur grandezza messgröße größe параметр 参数 类型"
)
UNIT = _set(
    "unit units uom eu engunits unidad unidades unidade unité unités unità einheit einheiten "
    "maßeinheit eenheid jednostka jednotka enhet yksikkö birim единица единицы ед "
    "mértékegység μονάδα satuan 单位 單位 単位 단위"
)
QUALITY = _set(
    "quality qual qc flag flags validity valid calidad qualidade qualité qualità qualität güte "
    "kwaliteit jakość kvalita kvalitet kalite minőség ποιότητα validez качество 质量 品質 품질"
)
STATUS = _set("status state estado état statut stato zustand stan durum статус 状态 状態 상태")
REMARK = _set(
    "remark remarks comment comments note notes description event events message operator "
    "observaciones observación observações obs comentario comentarios nota notas descripción "
    "remarque remarques commentaire bemerkung bemerkungen kommentar beschreibung opmerking uwagi "
    "примечание 备注 備考 비고"
)
COUNTER = _set("no nr n index row record rec sample unnamed num number")
PREPOSITION = _set("in en em w v i в")
FILLER = (
    (PREPOSITION - {"v", "w"})  # which are units too
    | COUNTER
    | _set("of at the de del da do du di la le des der water agua eau acqua y log export")
)

GOOD = _set("good ok valid normal bueno buena bom boa bon bonne buono gut goed válido gültig 正常")
BAD = _set(
    "bad invalid uncertain questionable suspect doubtful error err fault faulty fail failed "
    "failure missing offline timeout stale nok ko overrange underrange malo mala mal inválido "
    "dudoso fallo falla ruim falha mauvais mauvaise invalide douteux défaut erreur cattivo errore "
    "schlecht ungültig unsicher gestört störung fehler slecht fout zły zła błąd hibás "
    "плохое ошибка 异常 故障"
)
TRUE = _set("1 true yes y verdadero sí verdadeiro sim vrai oui vero wahr ja waar")
FALSE = _set("0 false no n falso não faux non falsch nein onwaar nee")
STATES = _set("on off open closed auto manual running stopped yes no true false day night")
NEGATION = _set("not no non não nicht niet nie не")

# Chinese and Japanese put no spaces between words.
_CJK_WORDS = sorted(
    (
        word
        for words in (TIME, PRESSURE, FLOW, OTHER, VALUE, SENSOR, KIND, UNIT, QUALITY, STATUS)
        for word in words
        if "\u4e00" <= word[0] <= "\u9fff"
    ),
    key=lambda word: (-len(word), word),
)
_CJK_WORD = re.compile(f"({'|'.join(_CJK_WORDS)})")


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """The folded words and numbers of a text.

    >>> words("TagName"), words("Presión_2")
    (('tag', 'name'), ('presion', '2'))
    """
    parted = _CJK_WORD.sub(r" \1 ", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text))
    return tuple(re.findall(r"[^\W\d_]+|\d+", fold(parted)))


def mentions(text: str, known: frozenset[str]) -> bool:
    """Whether a text has one of the `known` words."""
    return not known.isdisjoint(words(text))


def says(text: str, known: frozenset[str], beside: frozenset[str] = FILLER) -> bool:
    """Whether a text has one of the `known` words, and otherwise only those `beside`."""
    return mentions(text, known) and all(word in known or word in beside for word in words(text))
