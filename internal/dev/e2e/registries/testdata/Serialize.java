import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import io.apicurio.registry.serde.avro.AvroKafkaSerializer;
import java.io.File;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.Map;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericDatumReader;
import org.apache.avro.io.DecoderFactory;
import org.apache.kafka.common.header.internals.RecordHeaders;

/** Passes each job on standard input through Apicurio's serializer, and writes the records to a file. */
public class Serialize {
    public static void main(String[] args) throws Exception {
        var json = new ObjectMapper();
        var records = new ArrayList<Object>();
        for (JsonNode job : json.readTree(System.in)) {
            var schema = new Schema.Parser().parse(job.get("Schema").asText());
            var decoder = DecoderFactory.get().binaryDecoder(job.get("Payload").binaryValue(), null);
            Object datum = new GenericDatumReader<>(schema).read(null, decoder);

            var config = new HashMap<String, Object>();
            job.get("Config").fields().forEachRemaining(e -> config.put("apicurio.registry." + e.getKey(), e.getValue().asText()));
            try (var serializer = new AvroKafkaSerializer<Object>()) {
                serializer.configure(config, false);
                var written = new RecordHeaders();
                byte[] value = serializer.serialize(job.get("Topic").asText(), written, datum);
                var headers = new ArrayList<Object>();
                written.forEach(h -> headers.add(Map.of("Key", h.key(), "Value", h.value())));
                records.add(Map.of("Value", value, "Headers", headers));
            }
        }
        json.writeValue(new File(args[0]), records);
    }
}
