import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.util.Arrays;
import java.util.StringJoiner;

/**
 * Each line of input is a capacity followed by the keys of a trace. Each line of output is the hits of that trace in
 * as many runs as the argument says.
 */
public class Replay {
  public static void main(String[] args) throws IOException {
    int runs = Integer.parseInt(args[0]);
    var input = new BufferedReader(new InputStreamReader(System.in));
    for (String line = input.readLine(); line != null; line = input.readLine()) {
      long[] numbers = Arrays.stream(line.split(" ")).mapToLong(Long::parseLong).toArray();
      long[] keys = Arrays.copyOfRange(numbers, 1, numbers.length);
      var hits = new StringJoiner(" ");
      for (int run = 0; run < runs; run++) hits.add(Integer.toString(countHits(numbers[0], keys, run)));
      System.out.println(hits);
    }
  }

  private static int countHits(long capacity, long[] keys, int run) {
    // On the calling thread, no read is dropped from Caffeine's buffers and no eviction is late.
    Cache<Long, Boolean> cache = Caffeine.newBuilder().executor(Runnable::run).maximumSize(capacity).build();
    // Each run has other hash codes, as each of Tessera's runs has another seed.
    long offset = run * 1_000_003L;
    int hits = 0;
    for (long key : keys) {
      if (cache.getIfPresent(key + offset) != null) hits++;
      else cache.put(key + offset, true);
    }
    return hits;
  }
}
