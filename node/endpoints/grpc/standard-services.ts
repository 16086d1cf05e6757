import { toBinary } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import type { Server } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { AdminService } from '../../../proto/generated/tessera/grid/v1/admin_pb.ts';
import { file_tessera_grid_v1_batch } from '../../../proto/generated/tessera/grid/v1/batch_pb.ts';
import { CacheService } from '../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { ListenService } from '../../../proto/generated/tessera/grid/v1/listen_pb.ts';
import { LoginService } from '../../../proto/generated/tessera/grid/v1/login_pb.ts';
import { OperationsService } from '../../../proto/generated/tessera/grid/v1/operations_pb.ts';
import { SearchService } from '../../../proto/generated/tessera/grid/v1/search_pb.ts';
import { SecurityService } from '../../../proto/generated/tessera/grid/v1/security_pb.ts';
import { TaskService } from '../../../proto/generated/tessera/grid/v1/task_pb.ts';
import { file_tessera_grid_v1_topology } from '../../../proto/generated/tessera/grid/v1/topology_pb.ts';
import { asBuffer } from '../../../proto/wire/reader.ts';
import type { Gate } from '../../security/gate.ts';
import { healthDescriptor } from './health-descriptor.ts';
import { addHealthService } from './health-service.ts';

/** Adds `grpc.health.v1` and server reflection. */
export function addStandardServices(server: Server, gate: Gate): void {
  addHealthService(server, gate);

  const files = [
    CacheService.file,
    AdminService.file,
    OperationsService.file,
    ListenService.file,
    SearchService.file,
    SecurityService.file,
    TaskService.file,
    LoginService.file,
    file_tessera_grid_v1_batch,
    file_tessera_grid_v1_topology,
  ];
  const fileDescriptorProtos = [...files.map(({ proto }) => proto), healthDescriptor].map((descriptor) =>
    asBuffer(toBinary(FileDescriptorProtoSchema, descriptor)),
  );
  // The library reads nothing from a package definition but its file descriptors.
  const packages = { tessera: { fileDescriptorProtos } };
  new ReflectionService(packages as unknown as ConstructorParameters<typeof ReflectionService>[0]).addToServer(server);
}
