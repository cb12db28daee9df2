import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.*;
import java.math.*;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.time.*;
import java.time.format.DateTimeFormatter;
import java.util.*;
import org.apache.avro.*;
import org.apache.avro.generic.*;
import org.apache.avro.io.*;

/**
 * Reads one JSON array a line: the texts of a schema's references, and then its own. Prints for each
 * why Avro refuses it, or else random values: their bytes, and the entries that docs/avro.md promises.
 */
public class Judge {
  static final Random random = new Random(1);

  /** The type has no value, or none that is small enough. */
  static class NoValue extends RuntimeException {}

  public static void main(String[] args) throws IOException {
    var json = new ObjectMapper();
    var in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    var out = new PrintStream(new BufferedOutputStream(System.out), false, StandardCharsets.UTF_8);
    for (String line; (line = in.readLine()) != null; ) {
      out.println(json.writeValueAsString(judge(json.readValue(line, String[].class))));
    }
    out.flush();
  }

  static Map<String, Object> judge(String[] texts) throws IOException {
    // Registries turn both checks off, so this is the most that Java accepts.
    var parser = new Schema.Parser(NameValidator.NO_VALIDATION).setValidateDefaults(false);
    Schema schema = null;
    try {
      for (String text : texts) schema = parser.parse(text);
    } catch (RuntimeException | StackOverflowError e) {
      return Map.of("refusal", e.toString());
    }
    var values = new ArrayList<Object>();
    for (int i = 0; i < 4; i++) {
      var flat = new TreeMap<String, String>();
      var bytes = new ByteArrayOutputStream();
      try {
        Object datum = draw(schema, "", flat, 0);
        // The blocking encoder puts each block's size before it.
        Encoder encoder = i % 2 == 0
            ? EncoderFactory.get().binaryEncoder(bytes, null)
            : EncoderFactory.get().blockingBinaryEncoder(bytes, null);
        new GenericDatumWriter<>(schema, new GenericData()).write(datum, encoder);
        encoder.flush();
        values.add(Map.of("payload", bytes.toByteArray(), "flat", flat));
      } catch (NoValue e) {
        continue;
      }
    }
    return Map.of("values", values);
  }

  static String below(String path, Object name) {
    return path.isEmpty() ? name.toString() : path + "." + name;
  }

  static Object draw(Schema s, String path, Map<String, String> flat, int depth) {
    if (depth > 12 || flat.size() > 300) throw new NoValue();
    switch (s.getType()) {
      case UNION: {
        if (s.getTypes().isEmpty()) throw new NoValue();
        Schema branch = s.getTypes().get(random.nextInt(s.getTypes().size()));
        if (s.getTypes().stream().filter(b -> b.getType() == branch.getType()).count() > 1) {
          boolean shared = s.getTypes().stream()
              .filter(b -> isNamed(b) && b.getName().equals(branch.getName())).count() > 1;
          flat.put(below(path, "@type"), shared ? branch.getFullName() : branch.getName());
        }
        return draw(branch, path, flat, depth);
      }
      case RECORD: {
        var record = new GenericData.Record(s);
        for (var f : s.getFields()) record.put(f.pos(), draw(f.schema(), below(path, f.name()), flat, depth + 1));
        if (s.getFields().isEmpty() && !path.isEmpty()) flat.put(path, "{}");
        return record;
      }
      case ARRAY: {
        var list = new ArrayList<Object>();
        for (int i = 0, n = random.nextInt(3); i < n; i++) list.add(draw(s.getElementType(), below(path, i), flat, depth + 1));
        if (list.isEmpty()) flat.put(path, "[]");
        return list;
      }
      case MAP: {
        var map = new HashMap<String, Object>();
        for (int i = random.nextInt(3); i > 0; i--) map.put("k" + i, draw(s.getValueType(), below(path, "k" + i), flat, depth + 1));
        if (map.isEmpty()) flat.put(path, "{}");
        return map;
      }
      default: {
        Object value = scalar(s);
        flat.put(path, value == null ? null : text(s, value));
        return value;
      }
    }
  }

  static boolean isNamed(Schema s) {
    return EnumSet.of(Schema.Type.RECORD, Schema.Type.ENUM, Schema.Type.FIXED).contains(s.getType());
  }

  static byte[] bytes(int n) {
    var b = new byte[n];
    random.nextBytes(b);
    return b;
  }

  static Object scalar(Schema s) {
    switch (s.getType()) {
      case BOOLEAN: return random.nextBoolean();
      case INT: return random.nextInt(8) == 0 ? Integer.MAX_VALUE : random.nextInt() >> random.nextInt(32);
      case LONG: return random.nextInt(8) == 0 ? Long.MIN_VALUE : random.nextLong() >> random.nextInt(64);
      case FLOAT: return random.nextInt(1000) / 4f;
      case DOUBLE: return random.nextInt() / 8d;
      case STRING: return List.of("", "text", "Z\u00fcrich \ud83d\ude00").get(random.nextInt(3));
      case FIXED: return new GenericData.Fixed(s, bytes(s.getFixedSize()));
      case BYTES:
        if (s.getLogicalType() instanceof LogicalTypes.BigDecimal) {
          var number = BigDecimal.valueOf(random.nextLong(), random.nextInt(60) - 30);
          return new Conversions.BigDecimalConversion().toBytes(number, s, s.getLogicalType());
        }
        return ByteBuffer.wrap(bytes(1 + random.nextInt(9)));
      case ENUM:
        if (s.getEnumSymbols().isEmpty()) throw new NoValue();
        return new GenericData.EnumSymbol(s, s.getEnumSymbols().get(random.nextInt(s.getEnumSymbols().size())));
      default: return null;
    }
  }

  static String text(Schema s, Object value) {
    String logical = s.getLogicalType() == null ? "" : s.getLogicalType().getName();
    if (value instanceof Float || value instanceof Double) {
      return new BigDecimal(((Number) value).doubleValue()).stripTrailingZeros().toPlainString();
    }
    if (value instanceof Number n) return timeText(logical, n.longValue());
    if (value instanceof ByteBuffer b && logical.equals("big-decimal")) {
      return new Conversions.BigDecimalConversion().fromBytes(b.duplicate(), s, s.getLogicalType()).toPlainString();
    }
    byte[] b = value instanceof ByteBuffer buffer ? buffer.array() : value instanceof GenericFixed f ? f.bytes() : null;
    if (b == null) return value.toString();
    if (s.getLogicalType() instanceof LogicalTypes.Decimal d) return new BigDecimal(new BigInteger(b), d.getScale()).toPlainString();
    if (logical.equals("uuid")) return new Conversions.UUIDConversion().fromFixed((GenericFixed) value, s, s.getLogicalType()).toString();
    return Base64.getEncoder().encodeToString(b);
  }

  static String timeText(String logical, long v) {
    long perSecond = logical.endsWith("millis") ? 1_000 : logical.endsWith("micros") ? 1_000_000 : 1_000_000_000;
    var at = logical.equals("date")
        ? LocalDate.ofEpochDay(v).atStartOfDay()
        : LocalDateTime.ofEpochSecond(Math.floorDiv(v, perSecond), (int) (Math.floorMod(v, perSecond) * (1_000_000_000 / perSecond)), ZoneOffset.UTC);
    if (at.getYear() < 1 || at.getYear() > 9999) return Long.toString(v);
    if (logical.equals("date")) return at.toLocalDate().toString();
    if (logical.startsWith("timestamp")) return DateTimeFormatter.ISO_LOCAL_DATE_TIME.format(at) + "Z";
    if (logical.startsWith("local")) return DateTimeFormatter.ISO_LOCAL_DATE_TIME.format(at);
    if (logical.startsWith("time-") && at.toLocalDate().equals(LocalDate.EPOCH)) return DateTimeFormatter.ISO_LOCAL_TIME.format(at);
    return Long.toString(v);
  }
}
