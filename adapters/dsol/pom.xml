<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>devsbridge</groupId>
    <artifactId>devsbridge-parent</artifactId>
    <version>0.1.0</version>
    <relativePath>../../pom.xml</relativePath>
  </parent>

  <artifactId>devsbridge-dsol</artifactId>
  <name>devsbridge-dsol</name>
  <description>Runs a DSOL model as a devsbridge domain.</description>

  <properties>
    <module.name>devsbridge.dsol</module.name>
  </properties>

  <dependencies>
    <dependency>
      <groupId>devsbridge</groupId>
      <artifactId>devsbridge</artifactId>
      <version>${project.version}</version>
    </dependency>
    <dependency>
      <groupId>nl.tudelft.simulation</groupId>
      <artifactId>dsol-core</artifactId>
      <version>4.3.2</version>
    </dependency>
    <dependency>
      <groupId>com.google.guava</groupId>
      <artifactId>guava</artifactId>
      <version>33.6.0-android</version>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
      </plugin>
    </plugins>
  </build>
</project>
