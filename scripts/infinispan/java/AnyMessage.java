package peer;

import java.io.IOException;
import java.util.Set;
import org.infinispan.protostream.BaseMarshaller;
import org.infinispan.protostream.ProtobufTagMarshaller;
import org.infinispan.protostream.SerializationContext.InstanceMarshallerProvider;

/** A message of a type that has no Java class. It stays as bytes, which ProtoStream can turn into JSON and back. */
record AnyMessage(String type, byte[] bytes) {
  record Marshallers(Set<String> getTypeNames) implements InstanceMarshallerProvider<AnyMessage> {
    @Override
    public Class<AnyMessage> getJavaClass() {
      return AnyMessage.class;
    }

    @Override
    public String getTypeName(AnyMessage message) {
      return message.type();
    }

    @Override
    public BaseMarshaller<AnyMessage> getMarshaller(AnyMessage message) {
      return getMarshaller(message.type());
    }

    @Override
    public BaseMarshaller<AnyMessage> getMarshaller(String type) {
      return getTypeNames.contains(type) ? new Marshaller(type) : null;
    }
  }

  private record Marshaller(String getTypeName) implements ProtobufTagMarshaller<AnyMessage> {
    @Override
    public Class<AnyMessage> getJavaClass() {
      return AnyMessage.class;
    }

    @Override
    public AnyMessage read(ReadContext context) throws IOException {
      return new AnyMessage(getTypeName, context.getReader().fullBufferArray());
    }

    @Override
    public void write(WriteContext context, AnyMessage message) throws IOException {
      context.getWriter().writeRawBytes(message.bytes(), 0, message.bytes().length);
    }
  }
}
