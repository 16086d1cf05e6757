import { toBinary } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import type { Server } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation, type ServingStatus } from 'grpc-health-check';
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

/** Adds `grpc.health.v1`, which says SERVING when `/health/ready` would, and server reflection. */
export function addStandardServices(server: Server, gate: Gate): void {
  const health = new HealthImplementation();
  let reported: ServingStatus | undefined;
  const report = (): void => {
    const status = gate.notReady === undefined ? 'SERVING' : 'NOT_SERVING';
    if (status === reported) return;
    reported = status;
    for (const service of ['', CacheService.typeName, AdminService.typeName]) health.setStatus(service, status);
  };
  report();
  gate.watchReadiness(report);
  health.addToServer(server);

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
