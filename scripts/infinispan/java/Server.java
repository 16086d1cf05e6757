package peer;

import java.io.OutputStream;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Collectors;
import org.infinispan.commons.dataconversion.MediaType;
import org.infinispan.commons.util.Version;
import org.infinispan.configuration.global.GlobalConfigurationBuilder;
import org.infinispan.configuration.parsing.ParserRegistry;
import org.infinispan.manager.DefaultCacheManager;
import org.infinispan.server.core.admin.embeddedserver.EmbeddedServerAdminOperationHandler;
import org.infinispan.server.hotrod.HotRodServer;
import org.infinispan.server.hotrod.configuration.HotRodServerConfigurationBuilder;

/**
 * One Infinispan that serves Hot Rod on the given loopback port until its standard input closes. With no more arguments
 * it has no cluster transport, so it neither looks for other members nor can be found by them. Otherwise they are its
 * own cluster port, and then that of every member.
 */
public final class Server {
  /**
   * Infinispan's own TCP stack, kept to loopback. A list of members stands in for multicast discovery, and heartbeats
   * alone detect failures, so that it opens no other socket.
   */
  private static final String CLUSTER = """
      <infinispan>
        <jgroups>
          <stack name="loopback" extends="tcp">
            <TCP bind_addr="127.0.0.1" bind_port="%s" port_range="0" diag.enabled="false" stack.combine="COMBINE"/>
            <TCPPING initial_hosts="%s" port_range="0" stack.combine="REPLACE" stack.position="MPING"/>
            <FD_SOCK2 stack.combine="REMOVE"/>
          </stack>
        </jgroups>
        <cache-container><transport stack="loopback" cluster="peer"/></cache-container>
      </infinispan>""";

  public static void main(String[] args) throws Exception {
    var caches = args.length == 1
        ? new DefaultCacheManager(new GlobalConfigurationBuilder().nonClusteredDefault().build())
        : member(args[1], Arrays.asList(args).subList(2, args.length));
    var endpoint = new HotRodServerConfigurationBuilder()
        .host("127.0.0.1")
        .port(Integer.parseInt(args[0]))
        .adminOperationsHandler(new EmbeddedServerAdminOperationHandler());
    var server = new HotRodServer();
    server.start(endpoint.build(), caches);
    server.postStart();
    System.out.println("{\"result\":\"" + Version.getVersion() + "\"}");
    System.in.transferTo(OutputStream.nullOutputStream());
    Runtime.getRuntime().halt(0);
  }

  private static DefaultCacheManager member(String port, List<String> ports) {
    var members = ports.stream().map(each -> "127.0.0.1[" + each + "]").collect(Collectors.joining(","));
    var settings = new ParserRegistry().parse(CLUSTER.formatted(port, members), MediaType.APPLICATION_XML);
    var caches = new DefaultCacheManager(settings, true);
    // Members start one by one, in the order of the list.
    if (caches.getMembers().size() <= ports.indexOf(port)) throw new IllegalStateException("Did not join the others.");
    return caches;
  }
}
