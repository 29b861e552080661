import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager'
import { Controller, Get, Injectable, Module, Param, UseInterceptors } from '@nestjs/common'
import { Cache, cached } from 'cezve'
import { keyvStore } from 'cezve/keyv'
import { Keyv } from 'keyv'

export const responses = Cache.builder<string, unknown>().maxMemory('1 MiB').build()

@Injectable()
export class Users {
  queries = 0

  constructor(private readonly cache: Cache<string, { name: string }>) {}

  find(id: string): Promise<{ name: string }> {
    return this.cache.getWith(id, async () => ({ name: `${id} ${++this.queries}` }))
  }

  @cached(Cache.builder().maxCapacity(10))
  async count(_group: string): Promise<number> {
    return ++this.queries
  }
}

@Controller('users')
@UseInterceptors(CacheInterceptor)
class UsersController {
  constructor(private readonly users: Users) {}

  @Get(':id')
  find(@Param('id') id: string): Promise<{ name: string }> {
    return this.users.find(id)
  }
}

@Module({
  imports: [CacheModule.register({ stores: [new Keyv(keyvStore(responses))] })],
  controllers: [UsersController],
  providers: [
    Users,
    { provide: Cache, useFactory: () => Cache.builder().maxCapacity(100).timeToLive('1m').build() },
  ],
})
export class AppModule {}
