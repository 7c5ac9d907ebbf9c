<?xml version="1.0" encoding="UTF-8"?>
<!-- The published jars that scripts/conformance runs. Nothing is built from this file. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>rightsd</groupId>
  <artifactId>conformance</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <properties>
    <dspace.version>9.2</dspace.version>
    <!-- It starts Spring and reads the settings, and decides nothing. Not every mirror has 9's. -->
    <dspace.services.version>8.2</dspace.services.version>
    <solr.version>8.11.4</solr.version>
  </properties>

  <!-- DSpace's own files name further repositories. These two switch them off. -->
  <repositories>
    <repository>
      <id>handle.net</id>
      <url>file:///none</url>
      <releases><enabled>false</enabled></releases>
      <snapshots><enabled>false</enabled></snapshots>
    </repository>
    <repository>
      <id>central-portal-snapshots</id>
      <url>file:///none</url>
      <releases><enabled>false</enabled></releases>
      <snapshots><enabled>false</enabled></snapshots>
    </repository>
  </repositories>

  <dependencyManagement>
    <dependencies>
      <dependency>
        <groupId>org.dspace</groupId>
        <artifactId>dspace-parent</artifactId>
        <version>${dspace.version}</version>
        <type>pom</type>
        <scope>import</scope>
      </dependency>
      <dependency>
        <groupId>org.dspace</groupId>
        <artifactId>dspace-services</artifactId>
        <version>${dspace.services.version}</version>
      </dependency>
    </dependencies>
  </dependencyManagement>

  <dependencies>
    <dependency>
      <groupId>org.dspace</groupId>
      <artifactId>dspace-server-webapp</artifactId>
      <version>${dspace.version}</version>
      <exclusions>
        <exclusion><groupId>org.dspace</groupId><artifactId>dspace-iiif</artifactId></exclusion>
        <exclusion><groupId>org.dspace</groupId><artifactId>dspace-oai</artifactId></exclusion>
        <exclusion><groupId>org.dspace</groupId><artifactId>dspace-rdf</artifactId></exclusion>
        <exclusion><groupId>org.dspace</groupId><artifactId>dspace-saml2</artifactId></exclusion>
        <exclusion><groupId>org.dspace</groupId><artifactId>dspace-sword</artifactId></exclusion>
        <exclusion><groupId>org.dspace</groupId><artifactId>dspace-swordv2</artifactId></exclusion>
        <!-- Only the handle server needs these, and they are not on Maven Central. -->
        <exclusion><groupId>net.handle</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>net.cnri</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.apache.solr</groupId>
      <artifactId>solr-core</artifactId>
      <version>${solr.version}</version>
      <exclusions>
        <exclusion><groupId>org.antlr</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>org.apache.hadoop</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>org.apache.logging.log4j</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>org.restlet.jee</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
    <!-- Solr's servlet looks for a class of the old SLF4J. -->
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-nop</artifactId>
      <version>1.7.36</version>
    </dependency>
    <dependency>
      <groupId>org.apache.lucene</groupId>
      <artifactId>lucene-analyzers-icu</artifactId>
      <version>${solr.version}</version>
      <scope>runtime</scope>
    </dependency>
    <dependency>
      <groupId>org.apache.lucene</groupId>
      <artifactId>lucene-analyzers-smartcn</artifactId>
      <version>${solr.version}</version>
      <scope>runtime</scope>
    </dependency>
    <dependency>
      <groupId>org.apache.lucene</groupId>
      <artifactId>lucene-analyzers-stempel</artifactId>
      <version>${solr.version}</version>
      <scope>runtime</scope>
    </dependency>
  </dependencies>
</project>
