! The simulator of ../c/nutrient.c, coupled through particles: at each step it draws cells, and each one consumes
! the nutrient of the square that it is in. It prints the cells at time T, with the nutrient that each one finds.
!
! Usage: nutrient_fortran BUNDLE T [A] [NAME=VALUE ...] [tolerance=0.05] > cells.csv
program nutrient
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit
  use surrogate
  implicit none

  integer, parameter :: dp = c_double, nx = 100, ny = 60
  integer(c_int64_t), parameter :: n = 20000
  real(dp), parameter :: h = 0.1_dp, corner(2) = -3, diffusion = 1, uptake = 2, longest_step = 1e-3_dp

  type(c_ptr) :: model
  real(c_float), allocatable :: z(:, :), cells(:, :), log_density(:), values(:)
  real(dp) :: c(nx, ny), end_time, dt
  integer :: step, steps, i, equals, square(2), status
  real(c_float) :: value
  character(4096) :: argument

  if (command_argument_count() < 2) call fail("usage: nutrient_fortran BUNDLE T [A] [NAME=VALUE ...]")
  call get_command_argument(1, argument)
  model = surrogate_open(trim(argument)//c_null_char, 1)
  if (.not. c_associated(model)) call fail(surrogate_error())
  if (surrogate_dim(model) /= 2) call fail("this simulator needs a 2D model")
  call get_command_argument(2, argument)
  end_time = number(argument)
  if (end_time < 0 .or. end_time > 1e6_dp) call fail("T must be from 0 to 1e6")

  allocate (values(surrogate_parameter_count(model)))
  call surrogate_defaults(model, values)
  do i = 3, command_argument_count()
    call get_command_argument(i, argument)
    if (i == 3 .and. index(argument, "=") == 0) argument = "A="//trim(argument)
    equals = index(argument, "=")
    if (equals == 0) call fail("give the parameters as NAME=VALUE")
    value = real(number(argument(equals + 1:)), c_float)
    if (argument(:equals) == "tolerance=") then
      status = surrogate_set_tolerance(model, value)
    else
      status = surrogate_set(model, values, argument(:equals - 1)//c_null_char, value)
    end if
    if (status /= 0) call fail(surrogate_error())
  end do

  allocate (z(surrogate_noise_dim(model), n), cells(2, n), log_density(n))
  call random_init(repeatable=.true., image_distinct=.true.)

  c = 1
  steps = ceiling(end_time/longest_step)
  do step = 1, steps
    dt = end_time/steps
    call draw((step - 1)*dt)
    c = c*exp(-uptake*binned_density()*dt)
    c = c + diffusion*dt/h**2*(eoshift(c, 1, c(nx, :), 1) + eoshift(c, -1, c(1, :), 1) &
                               + eoshift(c, 1, c(:, ny), 2) + eoshift(c, -1, c(:, 1), 2) - 4*c)
  end do

  call draw(end_time)
  if (surrogate_log_density_at(model, n, cells, real(end_time, c_float), values, log_density) /= 0) &
    call fail(surrogate_error())
  if (surrogate_is_extrapolated(model, values) /= 0) write (error_unit, "(a)") "warning: the parameters are extrapolated"
  print "(a, *(:, ',noise', i0))", "x,y,log_density,nutrient", (i, i=1, size(z, 1))
  do i = 1, n
    square = max(1, min([nx, ny], ceiling((cells(:, i) - corner)/h)))
    print "(*(g0.9, :, ','))", cells(:, i), log_density(i), c(square(1), square(2)), z(:, i)
  end do
  call surrogate_close(model)

contains

  ! Fresh standard normal noise, by Box and Muller's method, turned into cells at time t.
  subroutine draw(t)
    real(dp), intent(in) :: t
    real(dp), allocatable :: u(:, :), v(:, :)
    allocate (u(size(z, 1), n), v(size(z, 1), n))
    call random_number(u)
    call random_number(v)
    z = real(sqrt(-2*log(1 - u))*cos(2*acos(-1.0_dp)*v), c_float)
    if (surrogate_sample_at(model, n, z, real(t, c_float), values, cells) /= 0) call fail(surrogate_error())
  end subroutine

  function binned_density() result(rho)
    real(dp) :: rho(nx, ny)
    integer :: k, square(2)
    rho = 0
    do k = 1, n
      square = ceiling((cells(:, k) - corner)/h)
      if (all(square >= 1 .and. square <= [nx, ny])) rho(square(1), square(2)) = rho(square(1), square(2)) + 1
    end do
    rho = rho*surrogate_mass_at(model, values)/(n*h**2)
  end function

  real(dp) function number(text)
    character(*), intent(in) :: text
    integer :: status
    read (text, "(f64.0)", iostat=status) number
    if (status /= 0 .or. scan(text, "0123456789") == 0) call fail("T and the parameters must be numbers")
  end function

  subroutine fail(why)
    character(*), intent(in) :: why
    write (error_unit, "(2a)") "error: ", why
    stop 1, quiet=.true.
  end subroutine

end program
