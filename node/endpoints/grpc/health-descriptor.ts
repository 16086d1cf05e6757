import { create, type MessageInitShape } from '@bufbuild/protobuf';
import {
  type FieldDescriptorProtoSchema,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
  FieldDescriptorProto_Label as Label,
  FieldDescriptorProto_Type as Type,
} from '@bufbuild/protobuf/wkt';

const PACKAGE = 'grpc.health.v1';

const qualified = (name: string): string => `.${PACKAGE}.${name}`;

function field(
  name: string,
  number: number,
  type: Type,
  of?: string,
): MessageInitShape<typeof FieldDescriptorProtoSchema> {
  return { name, jsonName: name, number, label: Label.OPTIONAL, type, typeName: of && qualified(of) };
}

const check = { inputType: qualified('HealthCheckRequest'), outputType: qualified('HealthCheckResponse') };

/**
 * The standard health service, for reflection. The descriptor that comes with its library misnames the entry type of a
 * map, and so Go's tools, grpcurl among them, refuse the whole file.
 */
export const healthDescriptor: FileDescriptorProto = create(FileDescriptorProtoSchema, {
  name: 'grpc/health/v1/health.proto',
  package: PACKAGE,
  syntax: 'proto3',
  messageType: [
    { name: 'HealthCheckRequest', field: [field('service', 1, Type.STRING)] },
    {
      name: 'HealthCheckResponse',
      field: [field('status', 1, Type.ENUM, 'HealthCheckResponse.ServingStatus')],
      enumType: [
        {
          name: 'ServingStatus',
          value: ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN'].map((name, number) => ({ name, number })),
        },
      ],
    },
    { name: 'HealthListRequest' },
    {
      name: 'HealthListResponse',
      field: [{ ...field('statuses', 1, Type.MESSAGE, 'HealthListResponse.StatusesEntry'), label: Label.REPEATED }],
      nestedType: [
        {
          name: 'StatusesEntry',
          field: [field('key', 1, Type.STRING), field('value', 2, Type.MESSAGE, 'HealthCheckResponse')],
          options: { mapEntry: true },
        },
      ],
    },
  ],
  service: [
    {
      name: 'Health',
      method: [
        { name: 'Check', ...check },
        { name: 'List', inputType: qualified('HealthListRequest'), outputType: qualified('HealthListResponse') },
        { name: 'Watch', ...check, serverStreaming: true },
      ],
    },
  ],
});
