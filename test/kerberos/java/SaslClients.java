import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.sun.security.auth.module.Krb5LoginModule;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.security.PrivilegedExceptionAction;
import java.util.Base64;
import java.util.Collections;
import java.util.HashMap;
import java.util.Map;
import javax.security.auth.Subject;
import javax.security.sasl.Sasl;
import javax.security.sasl.SaslClient;
import javax.security.sasl.SaslClientFactory;
import org.infinispan.client.hotrod.configuration.ConfigurationBuilder;
import org.wildfly.security.sasl.digest.DigestClientFactory;
import org.wildfly.security.sasl.gs2.Gs2SaslClientFactory;
import org.wildfly.security.sasl.gssapi.GssapiClientFactory;

/** Steps the SASL clients of the JDK, and those of Elytron with the defaults that Infinispan's client gives them. */
public final class SaslClients {
  private static final ObjectMapper JSON = new ObjectMapper();
  private static Subject subject;
  private static SaslClient client;

  public static void main(String[] args) throws Exception {
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = input.readLine()) != null; ) {
      Map<String, Object> reply;
      try {
        var command = JSON.readTree(line);
        var starts = command.get("op").asText().equals("start");
        if (starts) subject = logIn(command.path("tickets").textValue());
        PrivilegedExceptionAction<Object> action = () -> starts ? start(command) : step(command.get("challenge").binaryValue());
        reply = Collections.singletonMap("result", Subject.doAs(subject, action));
      } catch (Exception error) {
        error.printStackTrace();
        reply = Map.of("error", error + " " + error.getCause());
      }
      System.out.println(JSON.writeValueAsString(reply));
    }
  }

  private static Subject logIn(String tickets) throws Exception {
    var user = new Subject();
    if (tickets == null) return user;
    var module = new Krb5LoginModule();
    module.initialize(user, null, new HashMap<>(), Map.of("useTicketCache", "true", "ticketCache", tickets, "doNotPrompt", "true"));
    module.login();
    module.commit();
    return user;
  }

  private static Object start(JsonNode command) throws Exception {
    var mechanism = command.get("mechanism").asText();
    var builder = new ConfigurationBuilder();
    builder.security().authentication().username(command.path("name").asText("-")).password(command.path("password").asText("-"));
    var defaults = builder.build().security().authentication();
    String[] names = {mechanism};
    var authzid = command.path("authzid").textValue();
    var host = command.path("host").asText(defaults.serverName());
    var properties = Map.of(Sasl.SERVER_AUTH, command.path("mutual").asText("false"));
    if (command.get("provider").asText().equals("JDK")) {
      client = Sasl.createSaslClient(names, authzid, "hotrod", host, properties, defaults.callbackHandler());
    } else {
      SaslClientFactory factory =
          switch (mechanism) {
            case "GSSAPI" -> new GssapiClientFactory();
            case "GS2-KRB5" -> new Gs2SaslClientFactory();
            default -> new DigestClientFactory();
          };
      client = factory.createSaslClient(names, authzid, "hotrod", host, properties, defaults.callbackHandler());
    }
    return client.hasInitialResponse() ? step(new byte[0]) : Map.of("response", "", "complete", false);
  }

  private static Object step(byte[] challenge) throws Exception {
    var response = client.evaluateChallenge(challenge);
    return Map.of("response", response == null ? "" : Base64.getEncoder().encodeToString(response), "complete", client.isComplete());
  }
}
