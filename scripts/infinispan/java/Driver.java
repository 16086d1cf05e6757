package peer;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.StringReader;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.Date;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.infinispan.client.hotrod.RemoteCache;
import org.infinispan.client.hotrod.RemoteCacheManager;
import org.infinispan.client.hotrod.configuration.ConfigurationBuilder;
import org.infinispan.commons.api.CacheContainerAdmin.AdminFlag;
import org.infinispan.commons.api.query.Query;
import org.infinispan.commons.api.query.geo.LatLngSchemaImpl;
import org.infinispan.commons.configuration.StringConfiguration;
import org.infinispan.commons.marshall.ProtoStreamMarshaller;
import org.infinispan.protostream.FileDescriptorSource;
import org.infinispan.protostream.ProtobufUtil;
import org.infinispan.protostream.SerializationContext;
import org.infinispan.protostream.schema.Schema;

/**
 * The Java Hot Rod client, told what to do in JSON lines. Each command on standard input gets a line with a `result`
 * or an `error` on standard output. Messages travel in ProtoStream's own JSON form.
 */
public class Driver {
  static final ObjectMapper JSON = new ObjectMapper();
  private static final int TIMEOUT_MS = 300_000;

  final SerializationContext context;
  private final RemoteCacheManager client;
  private AnyMessage.Marshallers anyMessages = new AnyMessage.Marshallers(Set.of());

  public static void main(String[] args) throws IOException {
    new Driver(args[0]).serve();
  }

  Driver(String server) {
    this(new ConfigurationBuilder().addServers(server));
  }

  Driver(ConfigurationBuilder settings) {
    var marshaller = new ProtoStreamMarshaller();
    settings.marshaller(marshaller);
    client = new RemoteCacheManager(settings.socketTimeout(TIMEOUT_MS).maxRetries(0).build());
    context = marshaller.getSerializationContext();
    new LatLngSchemaImpl().register(context);
  }

  final void serve() throws IOException {
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = input.readLine()) != null; ) {
      Map<String, Object> reply;
      try {
        var command = JSON.readTree(line);
        reply = Collections.singletonMap("result", run(command.get("op").asText(), command));
      } catch (Exception error) {
        reply = Map.of("error", error.toString());
      }
      System.out.write(JSON.writeValueAsBytes(reply));
      System.out.println();
    }
    Runtime.getRuntime().halt(0);
  }

  Object run(String op, JsonNode command) throws Exception {
    switch (op) {
      case "register" -> register(command.get("name").asText(), command.get("text").asText());
      case "create" -> client.administration().withFlags(AdminFlag.VOLATILE)
          .createCache(command.get("cache").asText(), new StringConfiguration(command.get("settings").toString()));
      case "drop" -> client.administration().withFlags(AdminFlag.VOLATILE).removeCache(command.get("cache").asText());
      case "put" -> {
        for (var entry : command.get("entries")) cache(command).put(fromJson(entry.get(0)), fromJson(entry.get(1)));
      }
      case "query" -> {
        var result = query(command, params(command.path("params"))).execute();
        var count = result.count();
        return Map.of("hits", toJson(result.list()), "hitCount", count.value(), "hitCountExact", count.exact());
      }
      case "delete" -> {
        return query(command, params(command.path("params"))).executeStatement();
      }
      default -> throw new IllegalArgumentException("There is no command " + op);
    }
    return null;
  }

  final RemoteCache<Object, Object> cache(JsonNode command) {
    return client.getCache(command.get("cache").asText());
  }

  final Query<Object> query(JsonNode command, Map<String, Object> params) {
    Query<Object> query = cache(command).query(command.get("text").asText());
    if (!params.isEmpty()) query.setParameters(params);
    if (command.has("offset")) query.startOffset(command.get("offset").asLong());
    if (command.has("maxResults")) query.maxResults(command.get("maxResults").asInt());
    if (command.has("hitCountAccuracy")) query.hitCountAccuracy(command.get("hitCountAccuracy").asInt());
    return query;
  }

  final Map<String, Object> params(JsonNode params) throws IOException {
    var values = new HashMap<String, Object>();
    for (var param : params.properties()) values.put(param.getKey(), fromJson(param.getValue()));
    return values;
  }

  /** An array is a float vector. What else JSON lacks is tagged: `{"$bytes": base64}`, `{"$date": milliseconds}`. */
  Object fromJson(JsonNode json) throws IOException {
    if (json.isArray()) return JSON.treeToValue(json, float[].class);
    if (json.has("$bytes")) return json.get("$bytes").binaryValue();
    if (json.has("$date")) return new Date(json.get("$date").asLong());
    if (!json.isObject()) return JSON.treeToValue(json, Object.class);
    var wrapped = ProtobufUtil.fromCanonicalJSON(context, new StringReader(json.toString()));
    return ProtobufUtil.fromWrappedByteArray(context, wrapped);
  }

  private Object toJson(Object value) throws IOException {
    if (value instanceof Object[] row) return toJson(Arrays.asList(row));
    if (value instanceof List<?> list) {
      var items = new ArrayList<>();
      for (var item : list) items.add(toJson(item));
      return items;
    }
    if (!(value instanceof AnyMessage)) return value;
    return JSON.readTree(ProtobufUtil.toCanonicalJSON(context, ProtobufUtil.toWrappedByteArray(context, value)));
  }

  private void register(String name, String text) {
    var outcome = client.administration().schemas().createOrUpdate(Schema.buildFromStringContent(name, text));
    if (outcome.hasError()) throw new IllegalArgumentException(outcome.getError());
    if (context.getFileDescriptors().containsKey(name)) return;
    context.registerProtoFiles(FileDescriptorSource.fromString(name, text));
    var types = new HashSet<>(anyMessages.getTypeNames());
    if (!types.isEmpty()) context.unregisterMarshallerProvider(anyMessages);
    for (var type : context.getFileDescriptors().get(name).getMessageTypes()) types.add(type.getFullName());
    anyMessages = new AnyMessage.Marshallers(types);
    context.registerMarshallerProvider(anyMessages);
  }
}
