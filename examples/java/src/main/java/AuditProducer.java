import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyFactory;
import java.security.Signature;
import java.security.spec.PKCS8EncodedKeySpec;
import java.time.Duration;
import java.util.Base64;
import java.util.Map;
import java.util.Objects;
import java.util.UUID;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericDatumWriter;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.generic.GenericRecordBuilder;
import org.apache.avro.io.EncoderFactory;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.ByteArraySerializer;
import org.apache.kafka.common.serialization.StringSerializer;

/** Sends one audit command, with Apache Avro and kafka-clients. */
public class AuditProducer {
  public static void main(String[] args) throws Exception {
    String topic = System.getenv().getOrDefault("AUDITSINK_COMMAND_TOPICS", "audit.commands.v1").split(",")[0];
    Schema schema = new Schema.Parser().parse(AuditProducer.class.getResourceAsStream("/CreateAuditLogCommandV1.avsc"));
    int schemaId = register(topic + "-value", schema);

    // Choose the id once. However often the command is then sent, it is one event.
    String eventId = UUID.randomUUID().toString();
    GenericRecord command = new GenericRecordBuilder(schema)
        .set("eventId", eventId)
        .set("service", "example-java")
        .set("source", new GenericRecordBuilder(schema.getField("source").schema())
            .set("sourceType", "BANK_USER")
            .set("sourceId", "emp-7")
            .set("sourceMetaAttributes", Map.of("ROLE", "support"))
            .build())
        .set("action", "ATTRIBUTE_CHANGED")
        .set("target", new GenericRecordBuilder(schema.getField("target").schema())
            .set("targetType", "CUSTOMER")
            .set("targetId", "cust-42")
            .build())
        .set("eventTime", System.currentTimeMillis())
        .set("detail", Map.of("city", "Zürich", "change.ticketId", "T-1002"))
        .build();

    Map<String, Object> config = Map.of("bootstrap.servers", required("AUDITSINK_KAFKA_BROKERS"));
    try (var producer = new KafkaProducer<>(config, new StringSerializer(), new ByteArraySerializer())) {
      var record = new ProducerRecord<>(topic, "cust-42", encode(schemaId, command));
      String keyFile = System.getenv().getOrDefault("AUDITSINK_SIGN_KEY", "");
      if (!keyFile.isEmpty()) {
        record.headers().add("auditsink-signature", sign(Path.of(keyFile), record.value()));
      }
      producer.send(record).get();
    }
    System.out.println(eventId);
  }

  /** Writes Confluent's framing: a zero byte, the schema id, and the Avro data. */
  static byte[] encode(int schemaId, GenericRecord command) throws IOException {
    var out = new ByteArrayOutputStream();
    out.write(ByteBuffer.allocate(5).put((byte) 0).putInt(schemaId).array());
    new GenericDatumWriter<>(command.getSchema()).write(command, EncoderFactory.get().directBinaryEncoder(out, null));
    return out.toByteArray();
  }

  /** Returns the header's value, as docs/trusted-producers.md defines it. */
  static byte[] sign(Path keyFile, byte[] value) throws IOException, GeneralSecurityException {
    byte[] key = Base64.getMimeDecoder().decode(Files.readString(keyFile).replaceAll("-----[A-Z ]+-----", ""));
    var signer = Signature.getInstance("Ed25519");
    signer.initSign(KeyFactory.getInstance("Ed25519").generatePrivate(new PKCS8EncodedKeySpec(key)));
    signer.update("auditsink command v1\n".getBytes(StandardCharsets.US_ASCII));
    // The schema, idempotency and traceparent headers, which this record lacks, and the value.
    for (byte[] part : new byte[][] {{}, {}, {}, value}) {
      signer.update(ByteBuffer.allocate(4).putInt(part.length).array());
      signer.update(part);
    }
    return Base64.getEncoder().encode(signer.sign());
  }

  static int register(String subject, Schema schema) throws IOException, InterruptedException {
    var json = new ObjectMapper();
    var request = HttpRequest.newBuilder(URI.create(required("AUDITSINK_REGISTRY_URL") + "/subjects/" + subject + "/versions"))
        .header("Content-Type", "application/vnd.schemaregistry.v1+json")
        .timeout(Duration.ofMinutes(1))
        .POST(HttpRequest.BodyPublishers.ofString(json.writeValueAsString(Map.of("schema", schema.toString()))))
        .build();
    var client = HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
    var response = client.send(request, HttpResponse.BodyHandlers.ofString());
    if (response.statusCode() != 200) {
      throw new IOException("register " + subject + ": HTTP " + response.statusCode() + ": " + response.body());
    }
    return json.readTree(response.body()).required("id").intValue();
  }

  static String required(String variable) {
    return Objects.requireNonNull(System.getenv(variable), "set " + variable);
  }
}
