// The schemas that ProtoStream and Infinispan bring with them, which those generated from Java classes import.

export const COMMONS = 'org.infinispan.protostream.commons';
export const COMMON_TYPES_FILE = 'common-java-types.proto';
export const LAT_LNG_FILE = 'latlng.proto';
const CONTAINERS_FILE = 'common-java-container-types.proto';

const MONTHS = 'JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER'.split(' ');

const COMMON_TYPES = `
  message BigInteger { optional bytes bytes = 1; }
  message BigDecimal { optional bytes unscaledValue = 1; optional int32 scale = 2 [default = 0]; }
  /** @TypeId(1005) */
  message UUID {
    optional uint64 mostSigBits = 1; optional uint64 leastSigBits = 2;
    optional fixed64 mostSigBitsFixed = 3; optional fixed64 leastSigBitsFixed = 4;
  }
  /** @TypeId(1013) */
  message BitSet { optional bytes bits = 1; }
  message Date { optional int64 wrappedDateMillis = 23; }
  message Instant { optional int64 wrappedInstantSeconds = 24; optional int32 wrappedInstantNanos = 25; }
  message LocalDate { optional uint64 epochDay = 1; }
  message LocalTime { optional uint64 nanoOfDay = 1; }
  message LocalDateTime { optional LocalDate localDate = 1; optional LocalTime localTime = 2; }
  message ZonedDateTime {
    optional uint64 epochSecond = 1; optional uint32 nanoAdjustment = 2; optional string zoneId = 3;
  }
  message OffsetTime { optional LocalTime localTime = 1; optional ZoneOffset offset = 2; }
  message ZoneId { optional string zoneId = 1; }
  message ZoneOffset { optional string id = 1; }
  message Year { optional int32 year = 1; }
  enum Month { ${MONTHS.map((month, number) => `${month} = ${number};`).join(' ')} }
  message MonthDay { optional int32 month = 1; optional int32 dayOfMonth = 2; }
  message Period { optional int32 years = 1; optional int32 months = 2; optional int32 days = 3; }`;

/** They declare no fields: their elements follow them in the wrapper. */
const CONTAINERS = [
  ...['ArrayList', 'LinkedList', 'HashSet', 'LinkedHashSet', 'TreeSet'],
  ...['Boolean', 'Short', 'Int', 'Long', 'Float', 'Double', 'String', 'Object'].map((element) => `${element}Array`),
  ...['Boolean', 'Byte', 'Short', 'Integer', 'Long', 'Float', 'Double'].map((element) => `Boxed${element}Array`),
];

const inCommons = (text: string): string => `syntax = "proto2"; package ${COMMONS}; ${text}`;

/** Another path to a file. A second copy would declare its types twice. */
const alias = (folder: string, file: string): [string, string] => [
  `${folder}/${file}`,
  `syntax = "proto3"; import public "${file}";`,
];

/** ProtoStream imports them by their bare names; `protoc` needs the paths that they have in their jars. */
export const protoStreamFiles: ReadonlyMap<string, string> = new Map([
  [COMMON_TYPES_FILE, inCommons(COMMON_TYPES)],
  [CONTAINERS_FILE, inCommons(CONTAINERS.map((name) => `message ${name} {}`).join('\n'))],
  [
    LAT_LNG_FILE,
    'syntax = "proto3"; package google.type; message LatLng { double latitude = 1; double longitude = 2; }',
  ],
  alias('org/infinispan/protostream/types/java', COMMON_TYPES_FILE),
  alias('org/infinispan/protostream/types/java', CONTAINERS_FILE),
  alias('google/type', LAT_LNG_FILE),
]);
