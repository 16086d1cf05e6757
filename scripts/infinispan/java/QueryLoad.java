package peer;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.IntFunction;
import java.util.function.IntPredicate;
import org.infinispan.protostream.GeneratedSchema;
import org.infinispan.protostream.annotations.Proto;
import org.infinispan.protostream.annotations.ProtoSchema;

/** Infinispan's half of scripts/bench/query/contender.ts. Its messages are classes with generated marshallers. */
public final class QueryLoad extends Driver {
  @Proto
  public record Product(
      int id, String family, int seller, String category, int price, double rating, String description) {}

  @Proto
  public record Picture(int id, float[] embedding) {}

  @ProtoSchema(includeClasses = {Product.class, Picture.class},
      schemaFileName = "bench.proto", schemaPackageName = "bench")
  interface Messages extends GeneratedSchema {}

  private final List<Map.Entry<Object, Object>> staged = new ArrayList<>();

  public static void main(String[] args) throws IOException {
    new QueryLoad(args[0]).serve();
  }

  private QueryLoad(String server) {
    super(server);
    new MessagesImpl().register(context);
  }

  @Override
  Object run(String op, JsonNode command) throws Exception {
    return switch (op) {
      case "stage" -> stage(command);
      case "write" -> write(command);
      case "repeat" -> repeat(command);
      default -> super.run(op, command);
    };
  }

  @Override
  Object fromJson(JsonNode json) throws IOException {
    if (!(json instanceof ObjectNode message)) return super.fromJson(json);
    Class<?> type = message.remove("_type").asText().equals("bench.Product") ? Product.class : Picture.class;
    return JSON.treeToValue(message, type);
  }

  private Object stage(JsonNode command) throws IOException {
    staged.clear();
    for (var entry : command.get("entries")) staged.add(Map.entry(fromJson(entry.get(0)), fromJson(entry.get(1))));
    return null;
  }

  /** Infinispan answers a write once Lucene has it, so there is nothing to wait for afterwards. */
  private Object write(JsonNode command) throws Exception {
    var cache = cache(command);
    int batch = command.get("batch").asInt();
    var tally = keepInFlight(command, call -> call * batch < staged.size(), call -> {
      if (batch == 1) return cache.putAsync(staged.get(call).getKey(), staged.get(call).getValue());
      var entries = new HashMap<>();
      for (var entry : staged.subList(call * batch, Math.min(staged.size(), (call + 1) * batch))) {
        entries.put(entry.getKey(), entry.getValue());
      }
      return cache.putAllAsync(entries);
    });
    return new Tally(staged.size(), tally.elapsedMs());
  }

  private Object repeat(JsonNode command) throws Exception {
    var params = new ArrayList<Map<String, Object>>();
    for (var json : command.get("paramSets")) params.add(params(json));
    long end = System.nanoTime() + command.get("durationMs").asLong() * 1_000_000;
    return keepInFlight(command, call -> System.nanoTime() < end,
        call -> query(command, params.get(call % params.size())).executeAsync().thenApply(result -> result.list()));
  }

  record Tally(int operations, double elapsedMs) {}

  private static Tally keepInFlight(JsonNode command, IntPredicate more, IntFunction<CompletionStage<?>> start)
      throws Exception {
    int inFlight = command.get("inFlight").asInt();
    var free = new Semaphore(inFlight);
    var failure = new AtomicReference<Throwable>();
    long began = System.nanoTime();
    int calls = 0;
    for (free.acquire(); more.test(calls) && failure.get() == null; free.acquire()) {
      start.apply(calls++).whenComplete((result, error) -> {
        if (error != null) failure.set(error);
        free.release();
      });
    }
    free.acquire(inFlight - 1);
    if (failure.get() != null) throw new Exception(failure.get());
    return new Tally(calls, (System.nanoTime() - began) / 1e6);
  }
}
