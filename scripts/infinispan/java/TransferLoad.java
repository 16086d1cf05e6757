package peer;

import com.fasterxml.jackson.databind.JsonNode;
import jakarta.transaction.RollbackException;
import java.io.IOException;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.LongAdder;
import java.util.stream.IntStream;
import org.infinispan.client.hotrod.RemoteCache;
import org.infinispan.client.hotrod.configuration.ConfigurationBuilder;
import org.infinispan.client.hotrod.configuration.TransactionMode;
import org.infinispan.client.hotrod.transaction.lookup.RemoteTransactionManagerLookup;

/** Infinispan's half of scripts/bench/transactions/bank.ts. Caches whose names begin with `bank-` are transactional. */
public final class TransferLoad extends Driver {
  private static final int BATCH = 500;

  /** A transaction belongs to a thread. */
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private List<String> accounts = List.of();

  public static void main(String[] args) throws IOException {
    var settings = new ConfigurationBuilder().addServers(args[0]);
    settings.remoteCache("bank-*")
        .transactionMode(TransactionMode.NON_XA)
        .transactionManagerLookup(RemoteTransactionManagerLookup.getInstance());
    new TransferLoad(settings).serve();
  }

  private TransferLoad(ConfigurationBuilder settings) {
    super(settings);
  }

  @Override
  Object run(String op, JsonNode command) throws Exception {
    return switch (op) {
      case "open" -> open(cache(command), command.get("accounts").asInt(), command.get("balance").asInt());
      case "transfer" -> repeat(cache(command), command.get("inFlight").asInt(), command.get("durationMs").asLong());
      case "total" -> total(cache(command));
      default -> super.run(op, command);
    };
  }

  private Object open(RemoteCache<Object, Object> cache, int count, int balance) {
    if (!cache.isTransactional()) throw new IllegalStateException(cache.getName() + " is not transactional.");
    accounts = IntStream.range(0, count).mapToObj(index -> "account:%08d".formatted(index)).toList();
    for (int first = 0; first < count; first += BATCH) {
      var entries = new HashMap<String, Integer>();
      for (var account : accounts.subList(first, Math.min(count, first + BATCH))) entries.put(account, balance);
      cache.putAll(entries);
    }
    return null;
  }

  private long total(RemoteCache<Object, Object> cache) {
    try (var entries = cache.retrieveEntries(null, BATCH)) {
      long total = 0;
      while (entries.hasNext()) total += (Integer) entries.next().getValue();
      return total;
    }
  }

  record Transfers(long committed, long inTime, long conflicts) {}

  private Transfers repeat(RemoteCache<Object, Object> cache, int inFlight, long durationMs) throws Exception {
    LongAdder committed = new LongAdder(), inTime = new LongAdder(), conflicts = new LongAdder();
    long end = System.nanoTime() + durationMs * 1_000_000;
    Callable<Void> worker = () -> {
      var random = ThreadLocalRandom.current();
      int count = accounts.size();
      while (System.nanoTime() < end) {
        int from = random.nextInt(count), to = (from + random.nextInt(1, count)) % count, amount = random.nextInt(1, 11);
        boolean done;
        while (!(done = transfer(cache, accounts.get(from), accounts.get(to), amount))) {
          conflicts.increment();
          if (System.nanoTime() >= end) break;
        }
        if (done) committed.increment();
        if (done && System.nanoTime() < end) inTime.increment();
      }
      return null;
    };
    for (var outcome : threads.invokeAll(Collections.nCopies(inFlight, worker))) outcome.get();
    return new Transfers(committed.sum(), inTime.sum(), conflicts.sum());
  }

  private static boolean transfer(RemoteCache<Object, Object> cache, String from, String to, int amount)
      throws Exception {
    var transactions = cache.getTransactionManager();
    transactions.begin();
    var source = cache.getAsync(from);
    var target = cache.getAsync(to);
    cache.put(from, (Integer) source.get() - amount);
    cache.put(to, (Integer) target.get() + amount);
    try {
      transactions.commit();
      return true;
    } catch (RollbackException conflict) {
      return false;
    }
  }
}
