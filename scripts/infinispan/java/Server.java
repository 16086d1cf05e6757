package peer;

import java.io.OutputStream;
import org.infinispan.commons.util.Version;
import org.infinispan.configuration.global.GlobalConfigurationBuilder;
import org.infinispan.manager.DefaultCacheManager;
import org.infinispan.server.core.admin.embeddedserver.EmbeddedServerAdminOperationHandler;
import org.infinispan.server.hotrod.HotRodServer;
import org.infinispan.server.hotrod.configuration.HotRodServerConfigurationBuilder;

/**
 * One Infinispan that serves Hot Rod on the given loopback port until its standard input closes. It has no cluster
 * transport, so it neither looks for other members nor can be found by them.
 */
public final class Server {
  public static void main(String[] args) throws Exception {
    var caches = new DefaultCacheManager(new GlobalConfigurationBuilder().nonClusteredDefault().build());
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
}
