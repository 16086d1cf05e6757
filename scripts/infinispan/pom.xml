<?xml version="1.0" encoding="UTF-8"?>
<!-- Only names the Infinispan that the benchmarks and the interop tests run. build.ts compiles the Java beside it. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>tessera.peer</groupId>
  <artifactId>infinispan-peer</artifactId>
  <version>0</version>
  <packaging>pom</packaging>

  <properties>
    <!-- The server of 16.1 and later needs Java 25. -->
    <infinispan.version>16.0.12</infinispan.version>
  </properties>

  <dependencies>
    <!-- Brings the core, and remote queries with their Lucene. -->
    <dependency>
      <groupId>org.infinispan</groupId>
      <artifactId>infinispan-server-hotrod</artifactId>
      <version>${infinispan.version}</version>
    </dependency>
    <dependency>
      <groupId>org.infinispan</groupId>
      <artifactId>infinispan-client-hotrod</artifactId>
      <version>${infinispan.version}</version>
    </dependency>
    <!-- Generates the benchmark's marshallers, as it would an application's. -->
    <dependency>
      <groupId>org.infinispan.protostream</groupId>
      <artifactId>protostream-processor</artifactId>
      <version>6.0.7</version>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
      </plugin>
    </plugins>
  </build>
</project>
